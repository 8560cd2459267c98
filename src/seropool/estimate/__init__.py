"""Stratum, margin and overall estimates, with their intervals and bias bounds."""
