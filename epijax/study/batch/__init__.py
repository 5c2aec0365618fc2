"""One study over many regions, on this machine or a cluster."""
