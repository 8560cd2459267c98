"""Validation without storing anything."""

import logging
from dataclasses import asdict, fields

import pandas as pd

from seropool.api.inputs import Data, Settings, as_config, as_paths
from seropool.common.folder import SurveyFolder
from seropool.common.progress import track
from seropool.intake.canonical import Delivery
from seropool.intake.delivery import read_delivery, read_frame
from seropool.intake.formats.filetypes import delivery_name
from seropool.intake.joins.lookup import lookups
from seropool.intake.joins.register import Register, join_of, read_register
from seropool.intake.population import read_population
from seropool.intake.problems import Problem
from seropool.results.data_warning import DataWarning
from seropool.store.in_memory import check_deliveries

log = logging.getLogger("seropool")


def check_data(data: Data, config: Settings = None) -> pd.DataFrame:
    """List every problem in a frame, or within and between lab files. Empty if there is none."""
    _, problems, warnings = read_and_check(data, config)
    for warning in warnings:
        log.warning("%s", warning.text)
    columns = [field.name for field in fields(Problem) if field.name != "action"]
    return pd.DataFrame(map(asdict, problems), columns=columns).astype({"line": "Int64"})


def read_and_check(
    data: Data, given: Settings
) -> tuple[list[Register | Delivery], list[Problem], list[DataWarning]]:
    """Read the data as `check_data` does, and return the deliveries beside what was found."""
    config, base = as_config(given)
    registers: list[Register] = []
    in_registers: list[Problem] = []
    if isinstance(data, pd.DataFrame):
        deliveries = [read_frame(data, config)]
    else:
        named = {delivery_name(path, SurveyFolder(base).inbox): path for path in as_paths(data)}
        joined = [name for name in named if join_of(name, config) is not None]
        registers = [read_register(named.pop(name), name, config) for name in joined]
        joins = lookups(registers, joined, config)
        in_registers = [problem for register in registers for problem in register.problems]
        in_registers += [problem for lookup in joins for problem in lookup.repeats()]
        deliveries = [read_delivery(named[n], n, config, joins) for n in track(named, "Reading")]
    if given is not None and not config.assays:
        log.warning("The config states no assay, which `seropool run` will need.")
    population = None
    # A lab may have the survey's config without its population table.
    tables = [base / name for name in config.population.files] if config.population else []
    if absent := [table for table in tables if not table.exists()]:
        log.warning("Strata were not checked against %s, which is absent.", absent[0])
    elif tables:
        population = read_population(tables, config)
    problems, warnings = check_deliveries(deliveries, config, population)
    warnings += [DataWarning.of("reading", f"{r.name}: {w}") for r in registers for w in r.warnings]
    return [*registers, *deliveries], in_registers + problems, warnings
