"""What is said of an estimate, whichever method found it."""
