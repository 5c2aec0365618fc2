"""Formulas, from text or a Python function to a value."""
