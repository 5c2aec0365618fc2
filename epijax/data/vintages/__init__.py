"""Counts as they were known on earlier days, and how much of the newest is still to come."""
