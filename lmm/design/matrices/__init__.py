"""Variables multiplied out into the columns of X and Z."""
