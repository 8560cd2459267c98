"""Self-contained HTML pages and their tables, drawn only from a round's stored results."""
