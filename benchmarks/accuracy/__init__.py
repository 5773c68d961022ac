"""Checks of the answers: against lme4 on random problems, and against a known truth."""
