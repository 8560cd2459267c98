"""Progress of long work: a bar on a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Collection, Iterator
from typing import TypeVar

T = TypeVar("T")
SECONDS_BETWEEN_LINES = 5.0


def track(items: Collection[T], description: str) -> Iterator[T]:
    """Yield the items, reporting on standard error how many are done."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import track as bar

        yield from bar(items, escape(description), console=Console(stderr=True), transient=True)
        return
    reported = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - reported > SECONDS_BETWEEN_LINES:
            print(f"{description}: {done} of {len(items)}", file=sys.stderr, flush=True)
            reported = time.monotonic()
        yield item
