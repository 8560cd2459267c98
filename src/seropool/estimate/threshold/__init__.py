"""Whether prevalence has been shown to lie below, or above, a threshold."""
