"""From the bytes of one lab file to its canonical table."""
