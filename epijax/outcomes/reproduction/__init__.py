"""Reproduction numbers, their checks, and what drives them."""
