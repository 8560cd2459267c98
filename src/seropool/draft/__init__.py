"""A first config, guessed from a survey's own files: `seropool init --from`."""
