"""Integration with diffrax and a history buffer."""
