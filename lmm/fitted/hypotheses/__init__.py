"""Tests of linear hypotheses about the fixed effects."""
