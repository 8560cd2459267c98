"""Comparing a round with its earlier state, its deliveries with each other, and it with others."""
