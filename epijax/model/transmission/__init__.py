"""Who infects whom, read from the flows."""
