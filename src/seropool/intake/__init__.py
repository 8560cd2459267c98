"""From the bytes of a lab file to the canonical table."""
