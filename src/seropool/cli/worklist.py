"""`seropool worklist`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    specimens: Annotated[
        Path | None, typer.Argument(metavar="[SPECIMENS]", help="A table with a row a specimen.")
    ] = None,
    pool_size: Annotated[int | None, typer.Option(metavar="K", help="The largest pool.")] = None,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the sizes from a design.csv.")
    ] = None,
    by: Annotated[str, typer.Option(metavar="A,B", help="Columns that no pool may mix.")] = "",
    keep: Annotated[str, typer.Option(metavar="A,B", help="Further columns to copy.")] = "",
    id_column: Annotated[
        str | None, typer.Option("--id", metavar="HEADER", help="Absent: specimen_id, or id.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Absent: a new one.")] = None,
    retests: Annotated[
        bool, typer.Option("--retests", help="List the specimens that still need a retest.")
    ] = False,
    folder: Annotated[
        Path, typer.Option("--dir", metavar="DIR", help="With --retests: the survey folder.")
    ] = Path(),
    target: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --retests, if there are targets.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .csv or .xlsx. Absent: print CSV.")
    ] = None,
) -> None:
    """Deal specimens into pools, on a sheet for the lab to fill in and send back."""
    from seropool.api.worklists import make_worklist, retest_worklist
    from seropool.worklist.sheet import as_csv, write_sheet

    pooling = [specimens, pool_size, plan, by or None, keep or None, id_column, seed]
    if retests and all(option is None for option in pooling):
        sheet = retest_worklist(folder, target=target)
        summary = f"Specimens to retest: {len(sheet):,}."
    elif specimens and not retests:
        sheet = make_worklist(
            specimens,
            pool_size=pool_size,
            plan=plan,
            by=_names(by),
            keep=_names(keep),
            id_column=id_column,
            seed=seed,
        )
        pools = sheet["pool_id"].nunique()
        summary = f"{len(sheet):,} specimens in {pools:,} pools, from seed {sheet['seed'].iloc[0]}."
    else:
        raise typer.BadParameter("give a list of specimens to pool, or --retests by itself.")
    if out:
        write_sheet(sheet, out)
    else:
        sys.stdout.write(as_csv(sheet))
    print(summary, file=sys.stderr)


def _names(listed: str) -> list[str]:
    return [name.strip() for name in listed.split(",") if name.strip()]
