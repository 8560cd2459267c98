"""Holding the tables that seropool makes to their pandera models."""

from contextlib import AbstractContextManager

import pandas as pd
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaError, SchemaErrors
from pandera.pandas import DataFrameSchema

MAX_DETAIL_LENGTH = 300


class BrokenContract(RuntimeError):
    """seropool made a table that its model forbids. That is a bug, never a fault of the data."""


def validation_on() -> AbstractContextManager[object]:
    """Switch pandera fully on, whatever environment variables say."""
    return config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA)


def enforce(schema: DataFrameSchema, table: pd.DataFrame, subject: str) -> None:
    """Raise BrokenContract unless the table fits the schema. `subject` names it in the message."""
    try:
        with validation_on():
            schema.validate(table, inplace=True)
    except (SchemaError, SchemaErrors) as error:
        # pandera's own text lists every failing value, of which there may be millions.
        detail = " ".join(str(error).split())[:MAX_DETAIL_LENGTH]
        raise BrokenContract(
            f"{subject} does not fit {schema.name}, so it is not used: {detail}\n"
            "This is a bug in seropool. Please report it with this message."
        ) from None
