"""Tests and intervals that allow for the selection of a Gaussian model."""
