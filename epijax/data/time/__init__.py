"""Dates, weeks and numbered time to the period of each value."""
