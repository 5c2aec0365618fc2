"""Regions that share parameters, or pool them. Given the common values each stands alone, so work grows linearly."""
