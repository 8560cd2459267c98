"""The change in prevalence between two rounds."""
