"""From all deliveries to all rounds, kept in DuckDB or in memory."""
