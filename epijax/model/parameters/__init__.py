"""A parameter's value, bounds, prior and course in time, and the space that the free ones make."""
