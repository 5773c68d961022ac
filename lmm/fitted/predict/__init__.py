"""Predictions from a fitted model, with their standard errors."""
