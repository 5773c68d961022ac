"""Stepwise selection of mixed models by conditional AIC."""
