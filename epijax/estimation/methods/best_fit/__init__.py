"""Least squares and maximum likelihood, with profiles and a bootstrap."""
