"""How many small problems are laid out on cores and devices."""
