"""Stratum prevalences by joint likelihood, for pools that mix strata."""
