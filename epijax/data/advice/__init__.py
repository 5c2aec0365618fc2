"""The message for a table that cannot be read as it stands."""
