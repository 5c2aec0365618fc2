"""A study sampled: from its observations to a posterior and what it says."""
