"""A design with fewer random effects, and the formula that says so."""
