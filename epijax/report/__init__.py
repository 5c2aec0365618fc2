"""Figures and the page, from results only."""

from epijax.report.page import figures, headline, render

__all__ = ["figures", "headline", "render"]
