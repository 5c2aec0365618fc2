"""How a study compares its model with its data."""
