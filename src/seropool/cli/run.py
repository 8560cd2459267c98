"""`seropool run`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from seropool.cli.status import open_warning_lines
from seropool.common.folder import SurveyFolder
from seropool.errors import ConfigError, SeropoolError


def command(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[DIR] [-- SNAKEMAKE ARGS]",
            help="The survey folder, by default the current one. What follows -- goes to "
            "Snakemake, as in `-- --dry-run`.",
        ),
    ] = None,
    cores: Annotated[
        str | None, typer.Option("--cores", "-c", metavar="N", help="Cores to use.  [default: all]")
    ] = None,
    profile: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="`slurm`, or a Snakemake profile of your own."),
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit 6 while a warning about the data is open.")
    ] = False,
) -> None:
    """Read the inbox, and bring results and reports up to date.

    Exit codes: 0 success, 1 failure, 2 wrong settings, 3 bad or no data, 4 another run is in
    progress, 5 the store is damaged, 6 a warning is open (with --strict).
    """
    from seropool.pipeline.launch.process import stop_tidily_on_signals
    from seropool.pipeline.launch.runner import run_snakemake, run_workflow
    from seropool.pipeline.status import refuse_open_warnings

    folder, arguments = _split(words or [])
    stop_tidily_on_signals()
    try:
        if arguments:
            run_snakemake(folder, arguments, cores=_cores(cores), profile=profile)
            if strict:
                refuse_open_warnings(SurveyFolder(folder))
            return
        status = run_workflow(folder, cores=_cores(cores), profile=profile, strict=strict)
    except KeyboardInterrupt:
        raise SeropoolError("The run was stopped. Run again to finish it.") from None
    for line in [*status.cautions, *open_warning_lines(status)]:
        print(line, file=sys.stderr)
    summary = (
        "Nothing to be done: results and reports are up to date"
        if status.state == "up_to_date"
        else f"Wrote {len(status.changed_rounds)} of {len(status.reports)} round reports"
    )
    print(f"{summary}. Open {folder / 'reports' / 'index.html'}", file=sys.stderr)


def _split(words: list[str]) -> tuple[Path, list[str]]:
    """The parser drops the `--`, so count what followed it."""
    passed = len(sys.argv) - sys.argv.index("--") - 1 if "--" in sys.argv else 0
    own, arguments = words[: len(words) - passed], words[len(words) - passed :]
    if len(own) > 1:
        raise ConfigError("Name one survey folder. Snakemake's arguments go after `--`.")
    return Path(*own), arguments


def _cores(given: str | None) -> int | None:
    if not given or given == "all":  # empty, from a scheduler's variable that is not set
        return None
    if not given.isdecimal() or int(given) < 1:
        raise ConfigError(f"--cores is a whole number from 1, or `all`, not '{given}'.")
    return int(given)
