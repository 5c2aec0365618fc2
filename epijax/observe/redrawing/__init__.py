"""Data as they might have been reported, for a bootstrap."""
