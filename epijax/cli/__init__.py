"""The command line: a thin layer over `epijax.api`."""
