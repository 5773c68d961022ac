"""Minimising a criterion over covariance matrices, boundary included, and free parameters."""
