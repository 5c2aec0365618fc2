"""The public verbs, and the run that they return."""
