"""What all families share: the problem and its fit, Z and Lambda, the factor, the optimiser."""
