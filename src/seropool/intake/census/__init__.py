"""One population table as a statistical office publishes it, to a count for each stratum."""
