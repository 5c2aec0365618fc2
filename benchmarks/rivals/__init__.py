"""Other ways to do the same work, each written to be fast. None calls epijax or JAX while it is timed."""
