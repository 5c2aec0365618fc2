"""A set-up to results, for a model that moves by chance."""
