"""A model advanced in whole people, by chance."""
