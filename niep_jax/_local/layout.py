"""Which entries are unknown, and how the linear conditions depend on them.

This is the part of a problem that sets the shapes of arrays, so it is worked out on the host from
concrete values. It is a pytree, and can be passed to a compiled function.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from niep_jax._problem.arrays import Dense, is_traced
from niep_jax._problem.constraints import Constraints, Kind


class Terms(NamedTuple):
    """Condition number `condition` has the term weight·C[i, j], which moves with `unknown`."""

    condition: Dense
    unknown: Dense
    i: Dense
    j: Dense
    weight: Dense


class Layout(NamedTuple):
    rows: Dense
    columns: Dense
    """The entry of each unknown. A self-adjoint matrix has only its upper triangle here."""
    terms: Terms
    low: Dense
    high: Dense
    """The bounds on each condition's sum of terms, once the entries that are held are taken out."""
    bounded: tuple[Dense, Dense]
    """Entries whose own bounds are further conditions, numbered after those of `low`."""


def chooses_stationary(constraints: Constraints) -> bool:
    """Whether π is among the unknowns."""
    return constraints.reversible and constraints.stationary is None


def held_entries(constraints: Constraints) -> tuple[np.ndarray, np.ndarray]:
    """Marks the entries that are no unknowns, and gives their values."""
    n = constraints.n
    if is_traced((constraints.lower, constraints.upper)):
        constraints = dataclasses.replace(constraints, lower=None, upper=None)
    lower, upper = dataclasses.replace(constraints, stationary=None).bounds(np.zeros(()))
    held = np.broadcast_to(lower == upper, (n, n))
    if constraints.reversible:  # a positive Cᵢⱼ does not settle Cⱼᵢ, but a zero does
        zero = held & (lower == 0)
        held = zero | zero.T | (held & np.eye(n, dtype=bool))
        return held, np.diag(np.where(np.diagonal(held), np.diagonal(lower * np.ones((n, 1))), 0))
    return held, np.where(held, lower, 0)


def layout_of(constraints: Constraints) -> Layout:
    n, (held, values) = constraints.n, held_entries(constraints)
    rows, columns = np.nonzero(np.triu(~held) if constraints.self_adjoint else ~held)
    unknown = np.zeros((n, n), np.int32)
    if constraints.self_adjoint:
        unknown[columns, rows] = np.arange(rows.size)
    unknown[rows, columns] = np.arange(rows.size)
    condition, entry, weight, low, high = _conditions(constraints, held, values)
    bounded = np.flatnonzero(_bounded_by_conditions(constraints, held))
    condition = np.append(condition, low.size + np.arange(bounded.size))
    i, j = np.divmod(np.append(entry, bounded), n)
    terms = Terms(condition, unknown[i, j], i, j, np.append(weight, np.ones(bounded.size)))
    return Layout(rows, columns, terms, low, high, np.divmod(bounded, n))


def _conditions(
    constraints: Constraints, held: np.ndarray, values: np.ndarray
) -> tuple[Dense, ...]:
    """The conditions as a sparse matrix on the entries that move, with rows of norm 1."""
    implied = Kind.COLUMN_SUMS if constraints.symmetric else Kind.NONE
    stationary = None if constraints.reversible else constraints.stationary  # balance implies it
    concrete = dataclasses.replace(constraints, lower=None, upper=None, stationary=stationary)
    groups = [group for group in concrete.conditions(values) if not group.kind & implied]
    if not groups:
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros(0)
    n, (i, j), parts, highs = len(held), np.nonzero(~held), [], []
    lows: list[np.ndarray] = []
    for group in groups:
        start = sum(low.size for low in lows)
        if group.kind in (Kind.ROW_SUMS, Kind.ROW_LIMITS):  # spares a network n² terms
            parts.append((start + i, i * n + j, np.ones(i.size)))
        else:
            a = group.as_sparse(n).tocoo()
            moves = ~held.ravel()[a.col]
            parts.append((start + a.row[moves], a.col[moves], a.data[moves]))
        low, high = (np.ravel(side - group.apply(values)) for side in group.bounds())
        lows.append(low)
        highs.append(high)
    condition, entry, weight = map(np.concatenate, zip(*parts, strict=True))
    low, high = np.concatenate(lows), np.concatenate(highs)
    norm = np.sqrt(np.bincount(condition, weight**2, low.size))
    norm = np.where(norm > 0, norm, 1)
    return condition, entry, weight / norm[condition], low / norm, high / norm


def _bounded_by_conditions(constraints: Constraints, held: np.ndarray) -> np.ndarray:
    """With π unknown, a bound off the diagonal is no bound on a single unknown."""
    if not chooses_stationary(constraints):
        return np.zeros(0, bool)
    moving = ~held & ~np.eye(len(held), dtype=bool)
    if is_traced((constraints.lower, constraints.upper)):
        return moving
    lower, upper = constraints.bounds(np.zeros(()))
    return moving & ((lower > 0) | (upper < np.inf))
