"""Ages, places and other groups, as the axes of arrays."""
