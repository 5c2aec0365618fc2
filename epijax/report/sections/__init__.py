"""The sections of the page of one model's run."""
