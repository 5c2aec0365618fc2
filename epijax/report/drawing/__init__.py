"""The blocks that a page is made of, and how each is drawn."""
