"""Links to a page's tables."""

from base64 import b64encode
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from seropool.config import Config
from seropool.disclosure.series import PublishableSeries
from seropool.report.exports import write_exports

# Files up to this size travel inside the page too, so that its links survive being emailed.
_EMBEDDED_BYTES = 150_000
_MEDIA_TYPES = {
    ".csv": "text/csv",
    ".json": "application/json",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


class Download(NamedTuple):
    name: str
    address: str
    bytes: int


def write_downloads(
    series: Mapping[str, PublishableSeries], config: Config, page: Path
) -> list[Download]:
    """Write the tables of each target's rounds into a folder named after the page."""
    paths = write_exports(series, config, page.with_suffix(""))
    return [Download(path.name, _address(path), path.stat().st_size) for path in paths]


def _address(path: Path) -> str:
    if path.stat().st_size > _EMBEDDED_BYTES:
        return quote(f"{path.parent.name}/{path.name}")
    return f"data:{_MEDIA_TYPES[path.suffix]};base64,{b64encode(path.read_bytes()).decode()}"
