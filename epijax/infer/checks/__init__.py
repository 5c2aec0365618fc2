"""What draws are worth, and what the data determine."""
