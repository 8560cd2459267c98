"""`seropool check`: what a lab runs before it sends a file."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from seropool.cli.options import mention_unused_config
from seropool.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from seropool.intake.canonical import Delivery
    from seropool.intake.joins.register import Register


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Lab files.")],
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The survey's config. Absent: the standard columns."),
    ] = None,
) -> None:
    """Validate lab files, alone and against each other. Nothing is stored."""
    from seropool.api.checking import read_and_check
    from seropool.intake.problems import describe_problems

    mention_unused_config(config)
    deliveries, problems, warnings = read_and_check(files, config)
    for target, read in deliveries.items():
        for delivery in read:
            name = f"{delivery.name}, for {target}" if target else delivery.name
            print("\n  ".join(_summary(delivery, name)), flush=True)
    for warning in warnings:
        if warning.code != "reading":  # those stand under their file
            print(f"Warning: {warning.text}", flush=True)
    if problems:
        count = f"{len(problems):,} problem{'s' * (len(problems) > 1)}"
        raise DataError(f"{count} found.\n{describe_problems(problems)}")
    print("No problems found.")


def _summary(delivery: "Register | Delivery", name: str) -> Iterator[str]:
    """How the file was understood, so that a wrong reading is seen even where it is valid."""
    from seropool.common.folder import natural_key
    from seropool.intake.joins.register import Register
    from seropool.intake.problems import printable

    if not (delivery.tables if isinstance(delivery, Register) else delivery.layout):
        yield f"{name}: not read"
        return
    read = [n if n == h else f"'{printable(h)}' as {n}" for n, h in delivery.headers.items()]
    lists = {
        "Columns read": read,
        "Other columns": [printable(header) for header in delivery.unread_headers],
    }
    if isinstance(delivery, Register):
        yield f"{name}: joined file, {delivery.rows:,} rows"
    else:
        yield f"{name}: {delivery.layout} layout, {delivery.rows_read:,} rows"
        rows = delivery.rows
        lists |= {
            "Rounds": sorted(rows["round"].cat.categories, key=natural_key),
            "Labs": list(rows["lab"].cat.categories),
            "Pool results": [f"{n:,} {word}" for word, n in _tally(rows["pool_result"])],
            "Results": [f"{n:,} {word}" for word, n in _tally(rows["result"])],
            "Left out": [
                f"{sum(n.values()):,} {reason}" for reason, n in delivery.excluded.items()
            ],
        }
    yield from (f"{title}: {', '.join(items)}" for title, items in lists.items() if items)
    yield from delivery.notes
    yield from (f"Warning: {warning}" for warning in delivery.warnings)


def _tally(results: "pd.Series[str]") -> list[tuple[object, int]]:
    return [(word, rows) for word, rows in results.value_counts(sort=False).items() if rows]
