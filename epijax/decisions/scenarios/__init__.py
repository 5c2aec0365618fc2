"""What changes to a run's parameters would do."""
