"""Small-count suppression: what may be published of a round's results."""
