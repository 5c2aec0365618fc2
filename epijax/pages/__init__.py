"""Figures and the page, from results only."""

from epijax.pages.page import figures, headline, render

__all__ = ["figures", "headline", "render"]
