"""Which column is what, and layouts that must be reshaped before that can be told."""
