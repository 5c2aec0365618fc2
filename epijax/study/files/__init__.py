"""A study as it is written, and as flags change it."""
