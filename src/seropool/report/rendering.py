"""The template engine. Everything it prints is escaped."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from seropool.folder import round_slug
from seropool.report import numbers
from seropool.report.ranking import Ranking
from seropool.report.rows import heading


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("seropool.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (
        *(numbers.accuracy, numbers.amount, numbers.count, numbers.counted, numbers.decimal),
        *(numbers.p_value, numbers.percent, numbers.stated_percent, numbers.date, numbers.size),
        *(numbers.chance, heading, isolated, listed, round_name, round_slug, sort_key),
    )
    environment.filters.update({function.__name__: function for function in filters})
    environment.tests["known"] = numbers.known
    environment.globals.update(Ranking=Ranking, MISSING=numbers.MISSING)
    return environment


def isolated(label: str) -> Markup:
    """A user's text in one of our sentences, which right-to-left script must not reorder."""
    return Markup("<bdi>{}</bdi>").format(label)


def listed(labels: list[str]) -> Markup:
    """`a, b and c`."""
    *others, last = map(isolated, labels)
    return Markup("{} and {}").format(Markup(", ").join(others), last) if others else last


def round_name(label: str, capital: bool = False) -> Markup:
    """`round 3`, without doubling the word, and for data that name no round, `this survey`."""
    if label == "all":
        return Markup("All data" if capital else "this survey")
    if label.casefold().startswith(("round", "wave")):
        return isolated(label)
    return Markup("Round " if capital else "round ") + isolated(label)


def sort_key(value: Any) -> str:
    """For the page's script. No figure goes in that the tables for download do not have."""
    return f"{value:.6g}" if numbers.known(value) else ""
