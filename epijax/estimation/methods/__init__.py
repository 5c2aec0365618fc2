"""The ways from a problem to an estimate. `inference.py` has what they all offer."""
