"""Prevalence by area, drawn from the user's own GeoJSON."""
