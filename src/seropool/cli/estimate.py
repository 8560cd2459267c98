"""`seropool estimate`: figures straight from lab files, with no store."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import seropool
from seropool.cli.options import mention_unused_config
from seropool.common.formatting import table_cell
from seropool.errors import ConfigError

if TYPE_CHECKING:
    import pandas as pd

    from seropool.estimate.round import RoundEstimate

_ACCURACY = "A proportion, or validation counts such as 154/181."
_SHOWN_AS_PERCENT = (
    *("estimate", "lower", "upper", "change", "bias", "specificity", "sensitivity"),
    *("crude", "standard_error", "cross_reactive", "difference", "slope", "threshold", "limit"),
)


class TableFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class Show(StrEnum):
    prevalence = "prevalence"
    change = "change"
    regression = "regression"
    scenarios = "scenarios"
    grid = "grid"
    assay = "assay"
    comparisons = "comparisons"
    trend = "trend"
    threshold = "threshold"


# The tables that a public function returns. The others are parts of `analyse_rounds`.
_FUNCTIONS = {
    Show.comparisons: "estimate_comparisons",
    Show.trend: "estimate_trend",
    Show.threshold: "judge_threshold",
    Show.prevalence: "estimate_prevalence",
    Show.change: "estimate_change",
    Show.regression: "estimate_regression",
}


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Lab files.")],
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="A survey's config.")] = None,
    by: Annotated[str | None, typer.Option(metavar="A,B", help="The strata columns.")] = None,
    target: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="One of the config's targets; all unless set."),
    ] = None,
    se: Annotated[str | None, typer.Option(metavar="X", help=f"Sensitivity. {_ACCURACY}")] = None,
    sp: Annotated[str | None, typer.Option(metavar="X", help=f"Specificity. {_ACCURACY}")] = None,
    method: Annotated[
        str | None, typer.Option(metavar="M", help="auto, mle, firth, gart, moment or mir.")
    ] = None,
    interval: Annotated[
        str | None,
        typer.Option(
            metavar="I",
            help="auto, profile, skew-score, score, likelihood, exact, wald or korn-graubard.",
        ),
    ] = None,
    level: Annotated[
        float | None, typer.Option(metavar="L", help="Confidence level; 0.95 unless set.")
    ] = None,
    show: Annotated[
        Show,
        typer.Option(
            help="change: between rounds. trend: across them. comparisons, threshold: as the "
            "config asks. scenarios, grid: the estimate under other accuracies. "
            "assay: the tipping point and the check from retests. regression: that of the config."
        ),
    ] = Show.prevalence,
    output: Annotated[
        TableFormat, typer.Option("--format", help="How to print.")
    ] = TableFormat.table,
) -> None:
    """Estimate prevalence from lab files. Nothing is stored."""
    import pandas as pd

    from seropool.api.estimates import analyse_targets
    from seropool.api.loading import Overrides
    from seropool.results.tables import stack_targets

    mention_unused_config(config)
    if (se is None) != (sp is None) and config is None:
        raise ConfigError("Give both --se and --sp, or neither for a perfect test.")
    strata = None if by is None else [name.strip() for name in by.split(",") if name.strip()]
    overrides = Overrides(
        by=strata,
        sensitivity=se,
        specificity=sp,
        method=method,
        interval=interval,
        level=level,
        target=target,
    )
    if show in _FUNCTIONS:
        table = getattr(seropool, _FUNCTIONS[show])(files, config, **overrides)
    else:
        tables = {}
        for name, rounds in analyse_targets(files, config, overrides).items():
            parts = {label: _part(found, show) for label, found in rounds.items()}
            tables[name] = pd.concat(parts, names=["round"]).reset_index("round")
        table = stack_targets(tables)
    sys.stdout.write(_written(table, output))


def _part(found: "RoundEstimate", show: Show) -> "pd.DataFrame":
    import pandas as pd

    from seropool.results.analysis import AssayCheck, Scenario

    summary = found.summary
    if show is Show.grid:
        return found.grid
    if show is Show.scenarios:
        return pd.DataFrame(map(dict, summary.scenarios), columns=list(Scenario.model_fields))
    if summary.assay_check is None:
        typer.echo(f"Round {summary.round}: the assay check needs retests.", err=True)
    row = dict(summary.assay_check or {}) | {"tipping_specificity": summary.tipping_specificity}
    return pd.DataFrame([row], columns=["tipping_specificity", *AssayCheck.model_fields])


def _written(table: "pd.DataFrame", output: TableFormat) -> str:
    import json

    from seropool.common.csv_io import csv_text

    if output is TableFormat.csv:
        return csv_text(table)
    cells = table.astype(object).where(table.notna(), None)
    if output is TableFormat.json:
        return json.dumps(cells.to_dict("records"), indent=1, ensure_ascii=False) + "\n"
    ratios = "coefficient" in table and "scope" not in table
    columns = [_aligned(str(n), table[n].dtype.kind, cells[n].tolist(), ratios) for n in table]
    return "".join("  ".join(line).rstrip() + "\n" for line in zip(*columns, strict=True))


def _aligned(name: str, kind: str, values: list[object], ratios: bool) -> list[str]:
    percent = kind == "f" and not ratios and any(word in name for word in _SHOWN_AS_PERCENT)
    percent = percent and not name.startswith("ratio")

    def text(value: object) -> str:
        if isinstance(value, float):
            return table_cell(value, percent)
        return "" if value is None else "".join(c if c.isprintable() else " " for c in str(value))

    texts = [name, *map(text, values)]
    width = max(map(len, texts))
    return [t.rjust(width) if kind in "if" else t.ljust(width) for t in texts]
