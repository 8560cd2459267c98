"""Frozen, re-checkable releases of a round: making them and verifying them."""
