"""Many regions run in chunks, here or on a cluster."""
