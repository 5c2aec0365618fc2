"""Regions: their names and codes, which are asked for, and which contain others."""
