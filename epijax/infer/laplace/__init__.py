"""The Gaussian around a posterior's mode."""
