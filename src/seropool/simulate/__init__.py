"""Simulated surveys, drawn from a known truth and a seed."""
