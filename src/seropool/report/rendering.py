"""The template engine. Everything it prints is escaped."""

import re
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import (
    BytecodeCache,
    Environment,
    FileSystemBytecodeCache,
    PackageLoader,
    StrictUndefined,
)
from markupsafe import Markup, escape

from seropool.common.files import sha256_of
from seropool.common.folder import round_slug
from seropool.common.formatting import (
    MISSING,
    accuracy,
    amount,
    chance,
    count,
    counted,
    date,
    date_span,
    decimal,
    file_size,
    known,
    p_value,
    percent,
    stated_percent,
)
from seropool.disclosure.publishable import Withheld
from seropool.report.charts.ranking import Ranking
from seropool.report.questions import limit_style, ratio_text, slope_table
from seropool.report.rows import heading
from seropool.results import flags


def render(template: str, **context: Any) -> str:
    """Render a file of `templates/`."""
    return _environment().get_template(template).render(context)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("seropool.report"),
        bytecode_cache=_compiled_templates(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (
        *(accuracy, amount, chance, count, counted, date, date_span, decimal, file_size),
        *(p_value, percent, stated_percent),
        *(limit_style, ratio_text, slope_table),
        *(css_text, heading, isolated, listed, prose, round_name, round_slug, sort_key),
    )
    environment.filters.update({function.__name__: function for function in filters})
    environment.tests["known"] = known
    environment.globals.update(Ranking=Ranking, Withheld=Withheld, flags=flags, MISSING=MISSING)
    return environment


def _compiled_templates() -> BytecodeCache | None:
    """Compiling costs more than rendering, so Jinja keeps it in a private temporary folder."""
    try:
        # Jinja notices a changed template, but not changed options or filters.
        return FileSystemBytecodeCache(pattern=f"seropool-{sha256_of(Path(__file__))[:12]}-%s")
    except (OSError, RuntimeError):
        return None


def isolated(label: str) -> Markup:
    """A user's text in one of our sentences, which right-to-left script must not reorder."""
    return Markup("<bdi>{}</bdi>").format(label)


def listed(labels: list[str], again: str = "") -> Markup:
    """`a, b and c`; with `again` as "by ", `a, by b and by c`."""
    *others, last = [(again if at else "") + isolated(label) for at, label in enumerate(labels)]
    return Markup("{} and {}").format(Markup(", ").join(others), last) if others else last


def round_name(label: str, capital: bool = False) -> Markup:
    """`round 3`, without doubling the word, and for data that name no round, `this survey`."""
    if label == "all":
        return Markup("All data" if capital else "this survey")
    if label.casefold().startswith(("round", "wave")):
        return isolated(label)
    return Markup("Round " if capital else "round ") + isolated(label)


def prose(sentences: str) -> Markup:
    """Our own messages, in which backticks mark a `setting`."""
    return Markup(re.sub(r"`([\w.]+)`", r"<code>\1</code>", str(escape(sentences))))


def css_text(text: str) -> str:
    """For a CSS string, where HTML's escapes mean nothing: every character by its number."""
    return "".join(f"\\{ord(character):06x}" for character in text)


def sort_key(value: Any) -> str:
    """For the page's script. No figure goes in that the tables for download do not have."""
    return f"{value:.6g}" if known(value) else ""
