"""Small helpers that every stage uses: files, CSV, labels, arrays and number formatting."""
