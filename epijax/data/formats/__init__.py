"""Bytes to a grid of cells, cells to numbers, and a table back to text."""
