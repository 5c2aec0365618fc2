"""What follows from a model and its parameter values."""
