"""Posteriors: priors, noise, the Laplace approximation, NUTS and their checks."""
