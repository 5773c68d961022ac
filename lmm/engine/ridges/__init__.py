"""Covariance parameters that the design cannot identify.

A ridge is a change of the covariance matrices that leaves V as it is, or for REML leaves V as it
is once X is projected out. Neither the criterion nor the fit moves along it, whatever the response.
"""
