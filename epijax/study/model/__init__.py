"""A study's model, with its numbers for one region."""
