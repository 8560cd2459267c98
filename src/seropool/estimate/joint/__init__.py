"""Stratum prevalences by joint likelihood, for rounds in which some pools mix strata."""

from seropool.estimate.joint.fitter import fit_joint

__all__ = ["fit_joint"]
