"""The data that a study covers, and what is said of them."""
