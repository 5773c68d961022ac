"""Gaussian models whose residuals are correlated, or have unequal variances.

Given the random effects, y has the covariance sigma^2 R(phi), with R = S C S: S is diagonal, and
C is a correlation matrix with a block for each group. At any phi this is an ordinary mixed model on
the cross-products under R^-1, so `lmm.gaussian.criterion` does the rest.
"""
