"""A run's folder: who holds it, and how it is replaced."""
