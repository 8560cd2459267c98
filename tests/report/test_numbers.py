import math

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seropool.common import formatting
from seropool.report.charts.axis import Axis
from seropool.report.rendering import prose
from seropool.report.style import Style


def plain(text):
    return text.replace("\N{NBSP}", " ")


@pytest.mark.parametrize(
    ("unit", "estimate", "lower", "upper", "expected"),
    [
        ("auto", 0.01755, 0.0, 0.0368, "1.8% (0% to 3.7%)"),
        ("auto", 0.03991, 0.03891, 0.04093, "3.99% (3.89% to 4.09%)"),
        ("auto", 0.3412, 0.181, 1.0, "34% (18% to 100%)"),
        ("auto", 0.00123, 0.00061, 0.00234, "1.2 per 1,000 (0.6 to 2.3 per 1,000)"),
        ("percent", 0.00123, 0.00061, 0.00234, "0.12% (0.06% to 0.23%)"),
        ("per_1000", 0.0621, 0.0534, 0.0718, "62 per 1,000 (53 to 72 per 1,000)"),
        ("auto", 1e-6, 1.8e-7, 3.3e-6, "0.0010 per 1,000 (0.0002 to 0.0033 per 1,000)"),
        ("auto", 0.5, 0.001, 0.999, "50% (<1% to >99%)"),
    ],
)
def test_digits_follow_the_width_of_the_interval(unit, estimate, lower, upper, expected):
    style = Style.choose(unit, [upper]).suited_to(lower, upper)
    assert plain(f"{style.value(estimate)} ({style.interval(lower, upper)})") == expected


@given(st.floats(0, 1), st.sampled_from([100, 1000]), st.integers(0, 6))
def test_a_written_number_is_the_value_to_its_last_digit(value, per, decimals):
    text = Style(per, decimals).number(value)
    written, scaled = float(text.lstrip("<>").replace(",", "")), value * per
    if text[0] in "<>":
        assert 0 < scaled < written if text[0] == "<" else written < scaled < per
    else:
        assert abs(written - scaled) <= 0.5000001 * 10**-decimals
        assert (written == 0) == (value == 0)


@pytest.mark.parametrize(
    ("value", "expected"),
    [(1, "100%"), (0.9, "90%"), (0.8, "80%"), (0.851, "85.1%"), (0.998, "99.8%"),
     (0.99375, "99.38%"), (0.999999, ">99.99%")],
)  # fmt: skip
def test_accuracies_drop_only_needless_zeros(value, expected):
    assert formatting.accuracy(value) == expected


def test_changes_carry_a_sign_and_rounding_never_hides_a_limits():
    assert [Style().signed(x) for x in (0.0132, -0.0132, -0.0001)] == ["+1.3", "−1.3", "0.0"]
    assert Style().signed_limits(-0.075, -0.0001) == "−7.5 to −0.01"


def test_figures_rounded_by_suppression_show_no_further_digit():
    assert Style(decimals=2).no_finer_than(0.005).number(0.055) == "5.5"


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("2025-11-03", "3 November 2025"),
        ("2025-11-21", "3 to 21 November 2025"),
        ("2025-12-01", "3 November to 1 December 2025"),
        ("2026-11-03", "3 November 2025 to 3 November 2026"),
    ],
)
def test_date_spans(last, expected):
    assert plain(formatting.date_span("2025-11-03", last)) == expected


@given(st.floats(-1, 0), st.floats(1e-9, 1), st.sampled_from([100, 1000]))
def test_an_axis_covers_its_values_and_its_labels_say_where_they_are(low, high, per):
    axis = Axis.covering(low, high, per)
    assert axis.beyond(low) >= 0 and axis.beyond(high) <= 100
    assert 2 <= len(axis.ticks) <= 8
    for tick in axis.ticks:
        value = float(tick.label.replace("−", "-").replace(",", "")) / per
        assert axis.at(value) == pytest.approx(tick.at, abs=0.011)


def test_one_wide_interval_does_not_squash_the_others():
    uppers = pd.Series([0.04] * 20 + [1.0])
    assert Axis.without_outliers(0 * uppers, uppers, 100).high < 0.2


def test_settings_in_our_messages_are_marked_and_the_rest_is_text():
    assert prose("Set `min_pools` <b>") == "Set <code>min_pools</code> &lt;b&gt;"


@pytest.mark.parametrize("missing", [None, math.nan, pd.NA])
def test_a_missing_value_is_a_dash(missing):
    style = Style()
    written = [style.value(missing), style.interval(0.1, missing), style.limits(missing, 0.1)]
    assert {*written, style.signed(missing), formatting.count(missing)} == {"–"}
