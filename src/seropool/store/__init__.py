"""From canonical rows to pattern counts, and the record of what was delivered.

In memory, writing nothing:
    load_files(paths, config, base) -> Survey
    load_frame(frame, config, population=None) -> Survey
In a survey folder:
    fingerprint(folder, config) -> str
    ingest(folder, config) -> Ingested
    rebuild(folder, config) -> Ingested
    history(folder) -> list[Entry]
    withdraw(folder, name, reason, undo=False) -> list[Entry]
    verify_store(folder) -> list[str]
For a release:
    export_record(folder, label, target) -> None
    recompute_round(record, config, population_file) -> DataFrame

Names are imported on first use, so that the Snakefile and `seropool history` need no pandas.
"""
