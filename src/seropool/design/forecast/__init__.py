"""Where prevalence may lie by the next round, from all strata of the last few."""
