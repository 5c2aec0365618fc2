"""Rows to matrices of places by dates, and those to the clean and the long table."""
