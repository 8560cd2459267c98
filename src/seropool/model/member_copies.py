"""A `MemberLikelihood` for many pools of a few shapes, each member with a cell of its own.

Compiling takes Python a step for every member. So one pool of each shape is compiled, and its rows
and columns are then repeated for the others.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from seropool.common.arrays import Index
from seropool.model.assay import Assays
from seropool.model.member_layout import MemberStrata, TreeLevel
from seropool.model.member_likelihood import MemberLikelihood
from seropool.model.tree import Stratum, Tree


def seat(number: int) -> tuple[tuple[Stratum, int]]:
    """Name the one member of a node by its place in the pool, for a tree's `members`."""
    return (((str(number),), 1),)


def compile_copies(
    shapes: Sequence[Tree], shape: Index, first_cell: Index, assays: Assays
) -> MemberLikelihood:
    """Compile pools that each have a `shape`, and whose cells run on from their `first_cell`.

    A shape names its members by `seat`, or else names none, and then has one cell for them all.
    The result has the pools in the order of their shapes.
    """
    copies = np.bincount(shape, minlength=len(shapes))
    by_shape = np.split(first_cell[np.argsort(shape, kind="stable")], np.cumsum(copies)[:-1])
    cells: list[MemberStrata] = []
    copied: list[Index] = []
    for tree, firsts in zip(shapes, by_shape, strict=True):
        seats = tree.size if any(node.members for node, _ in tree.walk()) else 0
        cells.append({(str(at),): len(copied) + at for at in range(seats)} or len(copied))
        copied += [firsts + at for at in range(max(seats, 1))]
    once = MemberLikelihood.compile(shapes, cells, assays)

    of_values = np.array([len(copied[cell]) for cell in once.member_cell], np.intp)
    member_point, levels = np.repeat(once.member_point, of_values), []
    for level in once.levels:
        levels.append(_repeated_level(level, of_values))
        of_values = np.append(of_values, _copies_of_rows(level, of_values))
    return MemberLikelihood(
        once.results,
        np.concatenate([copied[cell] for cell in once.member_cell]),
        member_point,
        levels,
        _repeated_level(once.tests, of_values),
        _repeated(once.tests_of_trees, copies, _copies_of_rows(once.tests, of_values)),
    )


def _copies_of_rows(level: TreeLevel, of_values: Index) -> Index:
    """Shapes share no cell, so a row belongs to the shape of any value that it is made from."""
    return of_values[level.at_point.indices[level.at_point.indptr[:-1]]]


def _repeated_level(level: TreeLevel, of_values: Index) -> TreeLevel:
    rows, diluted = _copies_of_rows(level, of_values), None
    if level.diluted is not None:
        at_missed, at_both = level.diluted
        diluted = _repeated(at_missed, rows, of_values), _repeated(at_both, rows, of_values)
    at_point = _repeated(level.at_point, rows, of_values)
    return TreeLevel(np.repeat(level.result, rows), at_point, diluted)


def _repeated(matrix: sparse.csr_array, of_rows: Index, of_columns: Index) -> sparse.csr_array:
    """Replace each entry by that multiple of an identity matrix."""
    entries = matrix.tocoo()
    times = of_rows[entries.row]
    copy = np.arange(times.sum()) - np.repeat(np.cumsum(times) - times, times)
    row, column = (
        np.repeat((np.cumsum(copies) - copies)[at], times) + copy
        for copies, at in ((of_rows, entries.row), (of_columns, entries.col))
    )
    size = int(of_rows.sum()), int(of_columns.sum())
    return sparse.csr_array((np.repeat(entries.data, times), (row, column)), shape=size)
