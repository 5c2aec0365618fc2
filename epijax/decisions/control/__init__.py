"""The mildest interventions that meet a cap."""
