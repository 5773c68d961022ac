"""Marginal means: the grid that they average over, and their comparisons."""
