"""What every config section has in common."""

from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator


class Section(BaseModel):
    """Immutable, documented by attribute docstrings, and strict about unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        use_attribute_docstrings=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
    )

    @model_validator(mode="before")
    @classmethod
    def _suggest_for_unknown_keys(cls, given: Any) -> Any:
        if given is None:  # a heading with all its lines commented out
            return {}
        if isinstance(given, dict):
            known = list(cls.model_fields)
            for key in given:
                if key not in known:
                    close = get_close_matches(str(key), known, n=1)
                    hint = f"Did you mean '{close[0]}'?" if close else f"Use: {', '.join(known)}."
                    raise ValueError(f"unknown key '{key}'. {hint}")
        return given
