"""From canonical rows to pattern counts, and the record of what was delivered.

Names are imported on first use, so that the Snakefile and `seropool history` need no pandas.
"""

from typing import TYPE_CHECKING

from seropool import lazy

if TYPE_CHECKING:
    from seropool.store.exports import write_parquet as write_parquet
    from seropool.store.extract import export_record as export_record
    from seropool.store.extract import recompute_round as recompute_round
    from seropool.store.memory import Survey as Survey
    from seropool.store.memory import check_deliveries as check_deliveries
    from seropool.store.memory import load_files as load_files
    from seropool.store.memory import load_frame as load_frame
    from seropool.store.record import history as history
    from seropool.store.record import verify_store as verify_store
    from seropool.store.record import withdraw as withdraw
    from seropool.store.settle import InvalidData as InvalidData
    from seropool.store.state import Ingested as Ingested
    from seropool.store.state import fingerprint as fingerprint
    from seropool.store.state import is_current as is_current
    from seropool.store.state import last_ingest as last_ingest
    from seropool.store.update import ingest as ingest
    from seropool.store.update import rebuild as rebuild

__getattr__ = lazy.exports(
    __name__,
    {
        "write_parquet": "exports",
        "Survey": "memory",
        "check_deliveries": "memory",
        "load_files": "memory",
        "load_frame": "memory",
        "history": "record",
        "verify_store": "record",
        "withdraw": "record",
        "export_record": "extract",
        "recompute_round": "extract",
        "InvalidData": "settle",
        "Ingested": "state",
        "fingerprint": "state",
        "is_current": "state",
        "last_ingest": "state",
        "ingest": "update",
        "rebuild": "update",
    },
)
