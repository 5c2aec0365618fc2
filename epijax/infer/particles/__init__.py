"""A stochastic model met with its data: the particle filter, and the estimates that rest on it."""
