"""The audit trail: inbox, archive and ledger. It needs neither pandas nor DuckDB."""
