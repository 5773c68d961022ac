"""The random effects: the blocks of Z, their covariance, and products with both."""
