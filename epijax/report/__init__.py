"""Figures and the page, from results only."""

from epijax.report.page import headline, page_of, render

__all__ = ["headline", "page_of", "render"]
