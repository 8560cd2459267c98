"""The survey's database: its tables, the cache kept in them, and the analysts' views."""
