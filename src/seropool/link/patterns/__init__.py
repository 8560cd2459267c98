"""From linked trees to the pattern table."""
