"""The flat likelihood against enumeration of every state."""

import numpy as np
import pytest
from enumeration import enumerated_likelihood
from hypothesis import given
from hypothesis import strategies as st
from trees import dorfman, log_likelihood

from seropool.model.assay import Assay
from seropool.model.dilution import Load, MeasuredSensitivity
from seropool.model.member_likelihood import MemberLikelihood
from seropool.model.tree import AssayResult, Tree, collect, pool

STRATA = [("a",), ("b",), ("c",)]
CELL = {stratum: cell for cell, stratum in enumerate(STRATA)}
DILUTIONS = [
    None,
    Load("poisson", 3.0),
    Load("binomial", 2.0, 2),
    Load("logarithmic", 2.0, 2.51),
    MeasuredSensitivity((1, 4, 8), (1.0, 1.02, 0.8)),
]
PERFECT = {"x": Assay()}


def assays(accuracy):
    one = st.builds(Assay, accuracy, accuracy, st.sampled_from(DILUTIONS))
    return st.fixed_dictionaries({"x": one, "y": one})


@st.composite
def trees(draw, mixed, size=None):
    reading = st.builds(AssayResult, st.sampled_from("xy"), st.booleans())
    readings = draw(st.lists(reading, min_size=int(size is None), max_size=2))
    left = size = size or draw(st.integers(1, 7))
    parts = []
    while size > 1 and left and draw(st.integers(0, 3)):
        part = draw(trees(mixed, draw(st.integers(1, min(left, size - 1)))))
        parts.append((part, draw(st.integers(1, left // part.size))))
        left -= part.size * parts[-1][1]
    members = [(draw(st.sampled_from(STRATA)), 1) for _ in range(left * mixed)]
    return Tree(size, tuple(readings), collect(parts), collect(members))


def prevalences(elements):
    return st.lists(elements, min_size=3, max_size=3).map(np.array)


@given(
    st.lists(trees(mixed=True), min_size=1, max_size=3),
    trees(mixed=False),
    assays(st.just(1.0) | st.floats(0.6, 0.999)),
    prevalences(st.sampled_from([0.0, 1e-6, 1.0]) | st.floats(0.001, 0.999)),
)
def test_equals_enumeration(mixed, pure, assays, p):
    forest = MemberLikelihood.compile([*mixed, pure, pure], [*[CELL] * len(mixed), 0, 2], assays)
    by_stratum = dict(zip(STRATA, p, strict=True))
    expected = [enumerated_likelihood(tree, assays, by_stratum) for tree in mixed]
    expected += [enumerated_likelihood(pure, assays, p[cell]) for cell in (0, 2)]
    assert np.exp(forest.log_likelihood(p, assays)) == pytest.approx(expected, rel=1e-7, abs=1e-30)


@given(
    st.lists(trees(mixed=True), min_size=1, max_size=3),
    assays(st.floats(0.6, 0.999)),
    prevalences(st.floats(0.001, 0.99)),
)
def test_the_score_is_the_slope(mixed, assays, p):
    forest = MemberLikelihood.compile(mixed, [CELL] * len(mixed), assays)
    weights = 1.5 + np.arange(len(mixed))

    def total(p):
        return weights @ forest.log_likelihood(p, assays)

    value, score = forest.score(p, assays, weights)
    differences = [(total(p + h) - total(p - h)) / 2e-7 for h in 1e-7 * np.eye(3)]
    assert value == pytest.approx(total(p))
    assert score == pytest.approx(differences, rel=1e-5, abs=1e-5)


@given(trees(mixed=False), assays(st.floats(0.6, 0.999)), prevalences(st.floats(1e-6, 0.99)))
def test_equals_the_likelihood_for_one_prevalence(tree, assays, p):
    forest = MemberLikelihood.compile([tree] * 3, range(3), assays)
    assert forest.log_likelihood(p, assays) == pytest.approx(log_likelihood(tree, assays, p)[0])


def test_huge_pools_keep_their_precision():
    forest = MemberLikelihood.compile(
        [pool(5000, True, "x"), pool(5000, False, "x"), dorfman(5000, 2, "x")], [0] * 3, PERFECT
    )
    for p in (1e-12, 1e-6, 0.5):
        log_q = np.log1p(-p)
        expected = [np.log(-np.expm1(5000 * log_q)), 5000 * log_q, 2 * np.log(p) + 4998 * log_q]
        assert forest.log_likelihood([p], PERFECT) == pytest.approx(expected, rel=1e-12)


def test_a_huge_diluted_pool_has_its_closed_form():
    assay = Assay(0.95, 1.0, Load("poisson", 500.0))
    forest = MemberLikelihood.compile([pool(5000, True, "x")], [0], {"x": assay})
    chance = np.exp(forest.log_likelihood([1e-6], {"x": assay}))
    assert chance == pytest.approx(assay.positive_rate(5000, 1e-6), rel=1e-12)


def test_a_mixed_pool_must_name_all_its_members():
    with pytest.raises(ValueError, match="every member"):
        MemberLikelihood.compile([pool(3, True, "x")], [CELL], PERFECT)


@pytest.mark.parametrize("dilution", DILUTIONS[:2])
@pytest.mark.parametrize("accuracy", [(0.9, 0.97), (1.0, 1.0)])
def test_jax_gives_the_same_values_and_their_gradient(dilution, accuracy):
    jax = pytest.importorskip("jax")
    half = Tree(
        3, (AssayResult("x", True),) * 2, ((pool(1, True, "x"), 1), (pool(1, False, "x"), 1))
    )
    split = Tree(9, (AssayResult("x", True),), ((half, 1), (pool(3, False, "x"), 2)))
    mixed = Tree(4, (AssayResult("x", True),), (), ((STRATA[0], 3), (STRATA[1], 1)))
    many = [dorfman(size, 1, "x") for size in range(2, 20)]
    cells = [0, CELL, *[1] * len(many)]
    forest = MemberLikelihood.compile([split, mixed, *many], cells, {"x": Assay(dilution=dilution)})

    def total(x, xp):
        return forest.log_likelihood(x[:2], {"x": Assay(x[2], x[3])}, xp).sum()

    x = np.array([0.02, 0.1, *accuracy])
    with jax.enable_x64():
        value, gradient = jax.jit(jax.value_and_grad(lambda x: total(x, jax.numpy)))(x)
    free = 2 if accuracy == (1.0, 1.0) else 4
    differences = [(total(x + h, np) - total(x - h, np)) / 2e-7 for h in 1e-7 * np.eye(4)[:free]]
    assert float(value) == pytest.approx(total(x, np), rel=1e-12)
    assert np.isfinite(gradient).all()
    assert np.asarray(gradient)[:free] == pytest.approx(differences, rel=1e-5)
