"""Whatever a release has offered must still be there.

After adding to the interface, run this file as a script to record the additions.
"""

import dataclasses
import inspect
import typing
from pathlib import Path

import typer

import seropool
from seropool.api.loading import Overrides
from seropool.cli import app
from seropool.intake.problems import Problem
from seropool.results.flags import FLAGS
from seropool.results.patterns import SCHEMA
from seropool.results.schemas import MODELS

RECORD = Path(__file__).parent / "fixtures" / "interface.txt"


def config_keys(annotation, prefix):
    for inner in typing.get_args(annotation):
        yield from config_keys(inner, prefix)
    for name, field in getattr(annotation, "model_fields", {}).items():
        yield f"config {prefix}{name}"
        yield from config_keys(field.annotation, f"{prefix}{name}.")


def output_columns():
    """A run publishes nothing unless its tables have exactly their models' columns."""
    columns = {file: model.to_schema().columns for file, model in MODELS.items()}
    columns["patterns.parquet"] = SCHEMA.names
    columns["problems.csv"] = [field.name for field in dataclasses.fields(Problem)]
    return (f"column {file} {name}" for file, names in columns.items() for name in names)


def interface():
    yield from output_columns()
    yield from (f"flag {code}" for code in FLAGS)
    for name in seropool.__all__:
        thing = getattr(seropool, name)
        yield f"python {name}"
        if inspect.isfunction(thing):
            for at, parameter in enumerate(inspect.signature(thing).parameters.values()):
                place = f" at {at}" * (parameter.kind is parameter.POSITIONAL_OR_KEYWORD)
                yield f"python {name}({parameter.name}){place}"
    yield from (f"python override {name}" for name in Overrides.__annotations__)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        flags = (flag for option in command.params for flag in option.opts)
        yield from (f"command {name} {flag}" for flag in flags if flag.startswith("-"))
    yield from config_keys(seropool.Config, "")


def test_nothing_that_was_released_has_gone():
    assert set(RECORD.read_text().splitlines()) - set(interface()) == set()


def test_everything_offered_is_on_record():
    assert set(interface()) - set(RECORD.read_text().splitlines()) == set()


if __name__ == "__main__":
    known = RECORD.read_text().splitlines() if RECORD.exists() else []
    RECORD.write_text("".join(f"{line}\n" for line in sorted({*known, *interface()})))
