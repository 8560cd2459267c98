"""Validation without storing anything."""

import logging
from dataclasses import asdict, fields
from functools import partial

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
from seropool.intake.targets import Read, read_for_target
from seropool.results.data_warning import DataWarning
from seropool.store.in_memory import check_deliveries
from seropool.store.targets import problems_of_all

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
) -> tuple[dict[str, list[Register | Delivery]], list[Problem], list[DataWarning]]:
    """Read the data as `check_data` does: each target's files, and what was found."""
    config, base = as_config(given)
    targets = config.each_target()
    paths = [] if isinstance(data, pd.DataFrame) else as_paths(data)
    named = {delivery_name(path, SurveyFolder(base).inbox): path for path in paths}
    joined = [name for name in named if join_of(name, config) is not None]
    registers, deliveries, in_registers = {}, {}, {}
    for target in targets:
        own = registers[target.name] = [read_register(named[n], n, target.config) for n in joined]
        joins = lookups(own, joined, target.config)
        in_registers[target.name] = [
            *(problem for register in own for problem in register.problems),
            *(problem for lookup in joins for problem in lookup.repeats()),
        ]
        readers: list[Read] = [partial(read_frame, data)] if isinstance(data, pd.DataFrame) else []
        readers += [
            partial(read_delivery, named[n], n, joins=joins) for n in named if n not in joined
        ]
        deliveries[target.name] = [
            read_for_target(read, target, targets) for read in track(readers, "Reading")
        ]
    if given is not None and not all(target.config.assays for target in targets):
        log.warning("The config states no assay, which `seropool run` will need.")
    populations = {}
    # A lab may have the survey's config without its population table.
    tables = [base / name for name in config.population.files] if config.population else []
    if absent := [table for table in tables if not table.exists()]:
        log.warning("Strata were not checked against %s, which is absent.", absent[0])
    elif tables:
        populations = {target.name: read_population(tables, target.config) for target in targets}
    problems, warnings = check_deliveries(deliveries, targets, populations)
    texts = (f"{r.name}: {text}" for own in registers.values() for r in own for text in r.warnings)
    warnings += [DataWarning.of("reading", text) for text in dict.fromkeys(texts)]
    files: dict[str, list[Register | Delivery]] = {
        name: [*registers[name], *deliveries[name]] for name in deliveries
    }
    return files, problems_of_all(in_registers) + problems, warnings
