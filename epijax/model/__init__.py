"""Models as named flows, with their parameters, schedules and rate expressions."""
