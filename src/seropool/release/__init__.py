"""Frozen, re-checkable releases of a round: making them and verifying them."""

from seropool.release.freeze import Released, make_release
from seropool.release.verify import Verification, verify_bundle, verify_survey

__all__ = ["Released", "Verification", "make_release", "verify_bundle", "verify_survey"]
