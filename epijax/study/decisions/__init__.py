"""Scenarios, sensitivity and optimal interventions, added to a finished run."""
