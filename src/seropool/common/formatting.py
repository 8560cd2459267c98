"""Numbers as a plan's sentences give them."""

import math


def amount(value: float, up: bool = False) -> str:
    """A sum of money or of tests. Rounded `up`, it is always enough."""
    digits = max(2, 3 - math.floor(math.log10(value))) if value > 0 else 0
    if up:
        value = math.ceil(value * 10**digits * (1 - 1e-13)) / 10**digits
    text = f"{value:,.{digits}f}"
    return text.rstrip("0").rstrip(".") if digits else text


def percent(proportion: float) -> str:
    return f"{_significant(100 * proportion)}%"


def points(proportion: float) -> str:
    number = _significant(100 * proportion)
    return f"{number} percentage point{'' if number == '1' else 's'}"


def chance(probability: float) -> str:
    return "under 0.1%" if probability < 0.001 else f"{probability:.1%}"


def _significant(number: float) -> str:
    return f"{float(f'{number:.3g}'):.12f}".rstrip("0").rstrip(".")
