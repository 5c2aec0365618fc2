"""What became of each row and column of a file, and the checks that a reading must pass."""
