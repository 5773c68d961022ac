"""Accuracy and speed beside R. Run with ``make bench``."""
