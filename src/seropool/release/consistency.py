"""What can be checked in a bundle without its estimator: that it agrees with itself."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import pandas as pd
from packaging.version import InvalidVersion, Version

from seropool.config import Config
from seropool.release.compare import Figure, table_figures
from seropool.release.page import page_faults
from seropool.release.source import SOFTWARE
from seropool.results.bundle import Release
from seropool.results.software import FIRST_VERSION_OF_METHOD, Software
from seropool.results.tables import COUNTS, FIGURES, read_result_table

_TABLES = (
    *("prevalence", "change", "design", "multilevel", "regression"),
    *("comparisons", "trend", "threshold"),
)
_METHOD_1_COLUMNS = {"round", "scope", *COUNTS, *FIGURES, "method", "interval", "flags"}
_ASCENDING: dict[str, list[tuple[str, ...]]] = {
    "prevalence": [
        ("lower", "estimate", "upper"),
        ("bias_lower", "estimate", "bias_upper"),
        ("robust_lower", "lower", "upper", "robust_upper"),
        ("robust_lower", "bias_lower", "bias_upper", "robust_upper"),
    ],
    "change": [("lower", "change", "upper")],
    "multilevel": [("lower", "upper")],
}
# Copies are written from one number, and a workbook keeps 16 digits of it.
_COPY_TOLERANCE = 1e-12
_ORDER_TOLERANCE = 1e-6


def method_faults(root: Path, release: Release, config: Config, now: Software) -> Iterator[str]:
    """Name what contradicts the method version that release.json states."""
    made, method = release.software, release.software.method_version
    claim = f"release.json names method {method}, but"
    if _method_of(made.seropool) != method:
        yield f"{claim} seropool {made.seropool} does not have that method"
    if made.code_sha256 == now.code_sha256 and method != now.method_version:
        yield f"{claim} the code that it names has method {now.method_version}"
    if release.form == "restricted":
        stated = json.loads((root / "results/analysis.json").read_bytes()).get("method_version", 1)
        if stated != method:
            yield f"{claim} results/analysis.json names method {stated}"
    if method == 1:
        columns = set(read_result_table(root / release.published_table, config.strata).columns)
        if columns - {"rounded_to", *config.strata} != _METHOD_1_COLUMNS:
            yield f"{claim} {release.published_table} does not have that method's columns"
        if release.format != 1:
            yield f"{claim} no bundle of that method has format {release.format}"
        if (root / SOFTWARE).exists():
            yield f"{claim} no bundle of that method has {SOFTWARE}/"


def download_faults(root: Path, release: Release, config: Config) -> Iterator[str]:
    """Name the figures in which tables.json or tables.xlsx differs from the published CSV."""
    folder, strata = Path(release.published_table).parent, list(config.strata)
    document = json.loads((root / folder / "tables.json").read_bytes())
    sheets = pd.read_excel(root / folder / "tables.xlsx", sheet_name=None, engine="calamine")
    for name in _TABLES:
        source = f"{folder}/{name}.csv"
        parts = [sheet for title, sheet in sheets.items() if title.split()[0] == name]
        copies = {
            "tables.json": pd.DataFrame(document.get(name)),
            "tables.xlsx": pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(),
        }
        exists = (root / source).exists()
        table = read_result_table(root / source, strata) if exists else pd.DataFrame()
        numbers = table.select_dtypes("number").dropna(axis="columns", how="all")
        for file, copy in copies.items():
            if len(copy) != len(table):
                yield f"{folder}/{file} has {len(copy)} rows of {name}, and {source} {len(table)}"
                continue
            pair = [
                frame.reindex(columns=numbers.columns).astype(float).assign(row=table.index + 1)
                for frame in (copy, numbers)
            ]
            figures = table_figures(f"{folder}/{file}", pair[0], pair[1], ["row"])
            yield from _disagreements(figures, source)


def earlier_method_faults(root: Path, release: Release, config: Config) -> Iterator[str]:
    """Name figures that are out of order or differ between the results, downloads and page."""
    folder, strata = Path(release.published_table).parent.as_posix(), list(config.strata)
    tables = {
        (place, name): read_result_table(path, strata)
        for place in ("results", folder)
        for name in _TABLES
        if (path := root / place / f"{name}.csv").exists()
    }
    for (place, name), table in tables.items():
        yield from _out_of_order(f"{place}/{name}.csv", table, _ASCENDING.get(name, []), config)
        if place == folder and release.form == "restricted":
            figures = published_figures(
                f"{place}/{name}.csv", table, tables["results", name], config
            )
            yield from _disagreements(figures, f"results/{name}.csv")
    page = (root / f"{folder}.html").read_text("utf-8")
    for fault in page_faults(
        page, tables[folder, "prevalence"], tables.get((folder, "multilevel")), strata
    ):
        yield f"{folder}.html: {fault}"


def published_figures(
    file: str, published: pd.DataFrame, exact: pd.DataFrame, config: Config
) -> Iterator[Figure]:
    """Pair each number that a published table shows with the one before suppression."""
    strata = list(config.strata)
    numbers = [name for name in exact.select_dtypes("number") if name in published]
    step = published.reindex(columns=["rounded_to"])["rounded_to"]
    rounding = pd.DataFrame({name: step for name in numbers if name not in COUNTS}, step.index)
    for figure in table_figures(file, published[[*strata, *numbers]], exact, strata, rounding):
        if figure.released is not None or config.report.suppress_below is None:
            yield figure


def _method_of(package_version: str) -> int | None:
    try:
        made = Version(Version(package_version).base_version)
    except InvalidVersion:
        return None
    return max(m for m, first in FIRST_VERSION_OF_METHOD.items() if Version(first) <= made)


def _disagreements(figures: Iterator[Figure], source: str) -> Iterator[str]:
    for figure in figures:
        if not figure.agrees(_COPY_TOLERANCE):
            yield figure.against(f"{source} has")


def _out_of_order(
    file: str, table: pd.DataFrame, chains: list[tuple[str, ...]], config: Config
) -> Iterator[str]:
    pairs = {pair for chain in chains for pair in pairwise(chain)}
    if file.endswith("prevalence.csv") and (
        config.estimate.method != "auto" or config.estimate.interval != "auto"
    ):
        # An estimator and an interval that were chosen apart need not nest.
        pairs = pairs - {("lower", "estimate"), ("estimate", "upper")} | {("lower", "upper")}
        pairs -= {("robust_lower", "bias_lower"), ("bias_upper", "robust_upper")}
    if config.bias is not None:  # a range that the user gave may leave out the stated accuracy
        pairs -= {("bias_lower", "estimate"), ("estimate", "bias_upper")}
    for low, high in sorted(pairs):
        excess = table[low].astype(float) - table[high].astype(float)
        for row in table.index[excess > _ORDER_TOLERANCE]:
            yield f"{file}: {low} is above {high} in row {row + 1}"
