"""Regions that share or pool parameters."""
