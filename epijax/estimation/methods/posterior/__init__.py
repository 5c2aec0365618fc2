"""Posteriors, by any sampler, and the fits of smooth walks."""
