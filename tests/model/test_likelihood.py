import numpy as np
import pytest
from enumeration import enumerated_likelihood
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from trees import dorfman, dorfman_outcomes, information, log_likelihood

from seropool.config.assay import AssayConfig
from seropool.errors import ConfigError
from seropool.model.assay import Assay
from seropool.model.dilution import Load, MeasuredSensitivity
from seropool.model.likelihood import Likelihood, is_impossible
from seropool.model.protocol import Protocol
from seropool.model.tree import AssayResult, Tree, collect, parse_tree, pool

accuracy = st.one_of(st.just(1.0), st.floats(0.7, 0.999))
dilution = st.sampled_from(
    [None, None, Load("poisson", 3.0), MeasuredSensitivity((1, 4, 8), (1.0, 0.95, 0.8))]
)
assay = st.builds(Assay, accuracy, accuracy, dilution)
assays = st.fixed_dictionaries({"a": assay, "b": assay})
reading = st.builds(AssayResult, st.sampled_from("ab"), st.booleans())


@st.composite
def trees(draw, size=None, depth=0):
    size = size or draw(st.integers(1, 7))
    parts, left = [], size
    while size > 1 and left and depth < 3 and draw(st.integers(0, 3)):
        part = draw(trees(draw(st.integers(1, min(left, size - 1))), depth + 1))
        parts.append((part, 1))
        left -= part.size
    readings = draw(st.lists(reading, min_size=0 if parts else 1, max_size=2))
    return Tree(size, tuple(readings), collect(parts))


@given(trees(), assays, st.floats(1e-6, 0.99))
def test_likelihood_equals_enumeration(tree, assays, p):
    expected = enumerated_likelihood(tree, assays, p)
    assert np.exp(log_likelihood(tree, assays, p)) == pytest.approx(expected, rel=1e-9, abs=1e-22)
    assert is_impossible(tree, assays) == (expected == 0)


@given(trees(), assays, st.floats(0.05, 0.9))
def test_derivatives_equal_differences_of_the_enumeration(tree, assays, p):
    h = 1e-4
    left, middle, right = (enumerated_likelihood(tree, assays, p + d) for d in (-h, 0, h))
    if middle > 1e-14:
        terms = Likelihood(assays, np.array([p]), np.array([1 - p])).terms([tree])
        assert terms.score.item() == pytest.approx((right - left) / 2 / h / middle, 1e-4, 1e-5)
        bend = (right - 2 * middle + left) / h**2 / middle
        assert terms.curvature.item() == pytest.approx(bend, 1e-4, 1e-3)


def test_huge_pools_at_tiny_prevalence_keep_their_digits():
    p, perfect = 1e-6, {"a": Assay()}
    halves = collect([(pool(2500, True, "a"), 1), (pool(2500, False, "a"), 1)])
    split = Tree(5000, (AssayResult("a", True),), halves)
    clean = 2500 * np.log1p(-p)
    assert log_likelihood(split, perfect, p) == pytest.approx(
        clean + np.log(-np.expm1(clean)), 1e-11
    )


def test_a_long_run_of_retests_does_not_underflow():
    expected = 900 * np.log(1e-3) + 1100 * np.log1p(-1e-3)
    assert log_likelihood(dorfman(2000, 900, "a"), {"a": Assay()}, 1e-3) == pytest.approx(expected)


def test_perfect_dorfman_testing_tells_as_much_as_testing_everyone():
    p = np.array([0.001, 0.1, 0.6])
    found = information(dorfman_outcomes(6, "a"), {"a": Assay()}, p)
    assert found == pytest.approx(6 / (p * (1 - p)))


def test_the_outcomes_of_a_protocol_read_from_data_are_exhaustive():
    confirmed = (AssayResult("a", True), AssayResult("b", True))
    parts = collect([(dorfman(3, 1, "a"), 1), (pool(3, False, "a"), 1)])
    protocol = Protocol([(Tree(6, confirmed, parts), 5), (pool(6, False, "a"), 50)])
    assays = {"a": Assay(0.9, 0.95), "b": Assay(0.99, 0.98, Load("poisson", 5.0))}
    for size, most, number in ((6, 400, 2 + 15), (6, 10, 2 + 3), (9, 400, 2 + 35)):
        outcomes = protocol.outcomes(size, "a", most)
        chances = [np.exp(ways + log_likelihood(tree, assays, 0.2)) for tree, ways in outcomes]
        assert len(outcomes) == number
        assert sum(chances) == pytest.approx(1)


def test_a_child_as_large_as_its_parent_is_a_repeat():
    tree = parse_tree('[2,"a",1,[[1,[2,"b",1,[[2,[1,"a",0,[],[]]]],[]]]],[]]')
    assert tree == Tree(
        2, (AssayResult("a", True), AssayResult("b", True)), ((pool(1, False, "a"), 2),)
    )


@pytest.mark.parametrize(
    ("dilution", "load"),
    [
        ({"model": "poisson", "mean": 10}, stats.poisson(10)),
        ({"model": "binomial", "mean": 10, "trials": 25}, stats.binom(25, 0.4)),
        ({"model": "negative-binomial", "mean": 6, "dispersion": 2}, stats.nbinom(2, 0.25)),
        ({"model": "logarithmic", "mean": stats.logser(0.9).mean()}, stats.logser(0.9)),
    ],
)
def test_each_load_misses_as_its_distribution_says(dilution, load):
    assay = Assay.from_config(AssayConfig(sensitivity=0.9, specificity=0.95, dilution=dilution))
    targets = np.arange(2000)
    assert assay.missed(7) == pytest.approx(load.pmf(targets) @ (6 / 7) ** targets)


def test_a_measured_table_is_interpolated_but_never_extrapolated():
    dilution = {"model": "table", "sensitivity": {5: 0.9, 10: 0.8}}
    assay = Assay.from_config(AssayConfig(sensitivity=0.98, specificity=0.95, dilution=dilution))
    assert assay.sensitivity_at([1, 3, 5, 8, 10]) == pytest.approx([0.98, 0.94, 0.9, 0.84, 0.8])
    with pytest.raises(ConfigError, match="pool of 11"):
        assay.sensitivity_at(11)
