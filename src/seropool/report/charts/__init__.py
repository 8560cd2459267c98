"""The geometry of each SVG chart. `templates/charts/` draws it."""
