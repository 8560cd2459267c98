"""Regression of each specimen's status on its own covariates, from pooled results."""
