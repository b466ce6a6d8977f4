"""Reads what `nearest` is given besides a problem: the matrix, and the distance from it."""

import dataclasses

import numpy as np

from niep_jax._local.descent import distances
from niep_jax._local.descent.distances import Distance
from niep_jax._local.layout import held_entries
from niep_jax._local.unknowns import unit_of
from niep_jax._problem import words
from niep_jax._problem.arrays import is_traced
from niep_jax._problem.inputs import MatrixLike
from niep_jax._problem.labels import aligned, is_graph, labels_in
from niep_jax._problem.numbers import as_numbers, reject
from niep_jax._problem.parse import matrix_for
from niep_jax._problem.problem import Problem
from niep_jax._problem.sizes import require_dense_size
from niep_jax._problem.structure import STRUCTURES
from niep_jax._schedule.call import Call
from niep_jax._schedule.choose import only_concrete

DISTANCES = ("frobenius", "relative", "likelihood")

ROUGHLY = 0.1
"""Sums that are within this part of a number are taken to be meant as that number."""


def square(matrix: MatrixLike) -> np.ndarray:
    require_dense_size(matrix, "matrix")
    ordered = aligned(matrix, "matrix", labels_in(matrix, "matrix"))
    array = as_numbers(getattr(ordered, "matrix", ordered), "matrix", "biuf")
    if is_traced(array):
        raise TypeError(only_concrete("nearest"))
    if array.ndim != 2 or array.shape[0] != array.shape[1] or array.size == 0:
        raise ValueError(f"matrix must be square and non-empty, not of shape {array.shape}.")
    reject(~np.isfinite(array), array, "matrix", "entries must be finite")
    return np.asarray(array, float)


def require_order(problem: Problem, n: int, size: int | None) -> None:
    if problem.n == n:
        return
    if size is not None:
        raise ValueError(f"{words.option('size')} is {size}, but the matrix is {n}×{n}.")
    hint = f" If it is meant to be partial, pass {words.setting('size', n)}." * (problem.n < n)
    raise ValueError(f"The matrix is {n}×{n}, but the spectrum has length {problem.n}.{hint}")


def pattern_of(entries: np.ndarray, problem: Problem) -> np.ndarray:
    """A sparse matrix's own entries, and any that the problem makes nonzero."""
    lower = problem.constraints.bounds(entries)[0]
    pattern = (entries != 0) | problem.reorient(np.broadcast_to(lower > 0, entries.shape))
    return pattern | pattern.T if problem.constraints.self_adjoint else pattern


def in_standard_form(problem: Problem, matrix: MatrixLike, distance: object) -> np.ndarray:
    """The entries, of counts or of the structure. Warns if they are plainly neither."""
    if problem.traced:
        raise TypeError(only_concrete("nearest"))
    wanted = problem.reorient(np.asarray(matrix_for(problem, matrix, "matrix"), float))
    if isinstance(distance, str) and distance == "likelihood":
        return wanted
    if is_graph(matrix) and problem.constraints.row_sum == 1:
        total = wanted.sum(1, keepdims=True)
        return wanted / np.where(total > 0, total, 1)
    if not is_graph(matrix) and (doubt := _other_units(problem, wanted)):
        words.warn(doubt)
    return wanted


def _other_units(problem: Problem, c: np.ndarray) -> str | None:
    """What is wrong with the sums, and the remedy. Rows of zeros are left out of account."""
    constraints, name = problem.constraints, repr(problem.structure.name)
    rows, columns = ("rows", "columns")[:: -1 if problem.structure.transposed else 1]
    sums, chain = c.sum(1)[c.any(1)], constraints.row_sum == 1
    said = f"The matrix's {rows} sum to"

    def about(values: np.ndarray, wanted: float) -> bool:
        return bool((np.abs(values - wanted) <= ROUGHLY * wanted).all())

    if not sums.size:
        return None
    if constraints.row_sum == 0 and not problem.structure.negated:
        if c.min() < 0 or not np.diagonal(c).any() or not (about(sums, 1) or about(sums, 100)):
            return None
        return (
            f"{said} about {sums.mean():.3g}, but those of a {name} matrix sum to 0. For the rates "
            "of a transition matrix P, pass scipy.linalg.logm(P).real."
        )
    if not (chain or constraints.row_limit is not None):
        return None
    limit = f"those of a {name} matrix sum to {'1' if chain else 'at most 1'}"
    if about(sums, 100):
        return f"{said} about 100, but {limit}. If it holds percentages, divide it by 100."
    if not about(sums, 1) and sums.max() > 1 and np.allclose(c.sum(0), 1, rtol=0, atol=0.01):
        return f"The matrix's {columns} sum to 1, but not its {rows}. Pass its transpose."
    if chain and (np.abs(sums) <= ROUGHLY / 10 * np.abs(c).max()).all() and c.min() < 0:
        return f"{said} 0, but {limit}. For a generator Q, pass scipy.linalg.expm(Q)."
    if np.median(sums) < 2 and not (chain and len(c) > 1 and np.isclose(c.sum(), 1, 0.01)):
        return None
    remedy = f"If it holds counts, pass {words.setting('distance', 'likelihood')}, or divide"
    return (
        f"{said} between {sums.min():.4g} and {sums.max():.4g}, but {limit}. "
        f"{remedy if chain else 'If it holds counts, divide'} each by its total."
    )


def warn_of_rounding(problem: Problem, call: Call, start: np.ndarray) -> None:
    """If it may be the mere size of the entries that keeps matrices from their certificates."""
    ratio = np.abs(start).max() / float(problem.scale())
    noise = 10 * ratio * np.finfo(call.inputs.re.dtype).eps
    if ratio > 10 and noise > call.tol:
        words.warn(
            f"The matrix has entries {ratio:.2g} times its eigenvalues, so rounding may leave a "
            f"residual above the tolerance. Pass {words.setting('tol', 10 * noise, '.0e')}."
        )


def measured(
    problem: Problem, wanted: np.ndarray, distance: str | MatrixLike
) -> tuple[Problem, Distance]:
    """The distance from `wanted`, and the problem with the entries that this distance holds."""
    unit = 2.0 ** np.frexp(max(np.abs(wanted).max(), np.abs(problem.spectrum).max()))[1]
    if not isinstance(distance, str):
        weights = _weights(problem, distance)
        held, finite = np.isinf(weights), np.where(np.isinf(weights), 0, weights)
        found = distances.weighted(wanted, unit, finite)
        return _holding(problem, wanted, held, "an infinite weight"), found
    if distance not in DISTANCES:
        raise ValueError(
            f"Unknown distance {distance!r}. Choose from: {', '.join(DISTANCES)}, or give an array "
            "of weights."
        )
    if distance == "likelihood":
        _require_counts(problem, wanted)
        return problem, distances.likelihood(wanted, problem.constraints.self_adjoint)
    if distance == "frobenius":
        return problem, distances.weighted(wanted, unit)
    zeros = wanted == 0
    if problem.constraints.row_sum == 0:  # the diagonal follows from the rates
        np.fill_diagonal(zeros, False)
    found = distances.relative(wanted, float(unit_of(problem)))
    return _holding(problem, wanted, zeros, "the relative distance"), found


def _weights(problem: Problem, given: MatrixLike) -> np.ndarray:
    n, name = problem.n, words.option("distance")
    weights = as_numbers(aligned(given, "distance", problem.labels), "distance", "biuf")
    if is_traced(weights):
        raise TypeError(only_concrete("nearest"))
    if weights.shape != (n, n):
        raise ValueError(
            f"{name} must be one of {', '.join(DISTANCES)}, or weights of shape {(n, n)}, not of "
            f"shape {weights.shape}."
        )
    reject(~(weights >= 0), weights, "distance", "weights must be 0 or more", problem.labels)
    if not ((weights > 0) & np.isfinite(weights)).any():
        raise ValueError(f"{name} needs at least one weight that is positive and finite.")
    return np.abs(problem.reorient(np.asarray(weights, float)))


def _holding(problem: Problem, wanted: np.ndarray, held: np.ndarray, cause: str) -> Problem:
    """With these entries prescribed as they are, except where the caller has prescribed others."""
    constraints, values = problem.constraints, np.where(held, wanted, 0)
    if constraints.symmetric:
        uneven = held & held.T & (values != values.T)
        _refuse(problem, uneven, wanted, f"{cause} holds it, but it differs from its mirror image")
        held, values = held | held.T, np.where(held, values, values.T)
    if constraints.fixed is not None:
        held = held & ~np.asarray(constraints.fixed)
    if not held.any():
        return problem
    # As with `fixed_mask`, a scalar bound spares these entries.
    least, most = (
        x if x is not None and x.ndim else None for x in (constraints.lower, constraints.upper)
    )
    lower, upper = dataclasses.replace(constraints, lower=least, upper=most).bounds(wanted)
    outside = held & ((values < lower) | (values > upper))
    _refuse(problem, outside, wanted, f"{cause} holds it, but that is outside its bounds")
    if constraints.fixed is not None:
        held, values = held | constraints.fixed, np.where(constraints.fixed, lower, values)
    constraints = dataclasses.replace(constraints, fixed=held, values=values)
    return dataclasses.replace(problem, constraints=constraints)


def _require_counts(problem: Problem, counts: np.ndarray) -> None:
    if problem.constraints.row_sum != 1:
        chains = ", ".join(repr(name) for name, each in STRUCTURES.items() if each.row_sum == 1)
        raise ValueError(
            f"The likelihood is for a chain's counts of transitions, but the structure is "
            f"{problem.structure.name!r}. Choose from: {chains}."
        )
    _refuse(problem, counts < 0, counts, "the likelihood takes counts, which cannot be negative")
    if not counts.any():
        raise ValueError("The likelihood takes counts, but the matrix has none: it is all zero.")
    held, values = held_entries(problem.constraints)
    barred = (counts > 0) & held & (values == 0)
    _refuse(problem, barred, counts, "that transition was observed, but the constraints forbid it")


def _refuse(problem: Problem, bad: np.ndarray, matrix: np.ndarray, why: str) -> None:
    reject(problem.reorient(bad), problem.reorient(matrix), "matrix", why, problem.labels)
