"""A model with some of its arguments changed."""
