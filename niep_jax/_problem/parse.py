"""Turns a caller's arguments into a `Problem`, raising on whatever is malformed.

Shapes and types are always checked. Values are checked where they are concrete; traced ones are
left to `Problem.well_formed`, which gives the status INVALID_INPUT instead of raising.
"""

import jax.numpy as jnp
import numpy as np

from niep_jax._problem import words
from niep_jax._problem.arrays import Dense, Either, is_traced, namespace
from niep_jax._problem.conjugates import conjugate_slack, unpaired
from niep_jax._problem.constraints import Constraints
from niep_jax._problem.keywords import ProblemOptions, select
from niep_jax._problem.labels import COLUMNS, MATRICES, aligned, common_labels, is_graph
from niep_jax._problem.numbers import MAX_ORDER, as_numbers, listed, reject, whole_number
from niep_jax._problem.parse_entries import entry_constraints
from niep_jax._problem.parse_linear import linear_conditions
from niep_jax._problem.problem import Problem, negative
from niep_jax._problem.region import Region, leading
from niep_jax._problem.structure import Structure, structure_named

DISTRIBUTION_SLACK = 5e-3
"""How far from 1 `stationary` may sum, so that printed decimals pass. It is then normalised."""


def parse(
    spectrum: object, structure: str = "general", *, max_order: int = MAX_ORDER, **given: object
) -> Problem:
    """Reads the `ProblemOptions` in `given`, and only the labels of a `matrix` or an `init`."""
    options, preset = select(given, ProblemOptions), structure_named(structure)
    values, single = _eigenvalues(spectrum)
    n = _order(values.size, options["size"], max_order)
    labels = common_labels(given, n)
    options |= {k: aligned(x, k, labels) for k, x in options.items() if k in (*MATRICES, *COLUMNS)}
    if not isinstance(options["irreducible"], bool | np.bool_):
        raise TypeError(f"irreducible must be True or False, not {options['irreducible']!r}.")
    re, im = values.real, values.imag
    if preset.negated:
        re, im = negative(re), negative(im)
    arrays = entry_constraints(options, preset, n, labels)
    if options["stationary"] is not None:
        arrays["stationary"] = _stationary(options["stationary"], preset, n, labels)
    linear = linear_conditions(options, re, im, preset, n)
    constraints = Constraints.of(preset, n, bool(options["irreducible"]), arrays, linear)
    region = _region(options["free_radius"], re, im, constraints, options["size"])
    return Problem(re, im, constraints, region if n > re.size else None, preset, single, labels)


def matrix_for(problem: Problem, value: object, name: str) -> Dense:
    """The entries of an array, table, graph or `Solution`, in the order of the problem's labels.

    They are in the caller's form. A graph gives its weights, or the Laplacian or generator that
    has them.
    """
    ordered = aligned(value, name, problem.labels)
    matrix = as_numbers(getattr(ordered, "matrix", ordered), name, "biuf")
    if is_graph(value) and problem.constraints.row_sum == 0:
        return problem.reorient(matrix - np.diag(matrix.sum(1)))
    return matrix


def _eigenvalues(spectrum: object) -> tuple[Dense, bool]:
    """The values, and whether they came in single precision."""
    values = as_numbers(listed(spectrum), "spectrum", "iufc")
    if values.ndim != 1 or values.size == 0:
        hint = " For many spectra use solve_batch or jax.vmap." if values.ndim == 2 else ""
        raise ValueError(f"spectrum must be a non-empty 1-D list, not shape {values.shape}.{hint}")
    single = values.dtype.kind in "fc" and bool(jnp.finfo(values.dtype).eps > 1e-10)
    if is_traced(values):
        return (values if values.dtype.kind in "fc" else values.astype(float)), single
    reject(~np.isfinite(values), values, "spectrum", "eigenvalues must be finite, not NaN or inf")
    values = values.astype(complex)
    alone = unpaired(values, conjugate_slack(single))
    reject(alone, values, "spectrum", "its complex conjugate is missing")
    return values, single


def _order(given: int, size: object, max_order: int) -> int:
    n = given if size is None else whole_number(size, "size", 1)
    if n < given:
        raise ValueError(f"{words.option('size')} is {n}, but {given} eigenvalues are given.")
    if n > max_order:
        raise ValueError(f"The order {n} is too large: the size limit is {max_order}.")
    return n


def _stationary(stationary: object, preset: Structure, n: int, labels: words.Labels) -> Dense:
    name = words.option("stationary")
    if preset.row_sum is None or preset.negated:
        raise ValueError(
            f"{name} needs a Markov chain or a generator, but the structure is {preset.name!r}. "
            f"Pass, say, {words.setting('structure', 'stochastic')}."
        )
    pi = as_numbers(stationary, "stationary", "iuf")
    if pi.shape != (n,):
        raise ValueError(
            f"{name} must have shape {(n,)}, not {pi.shape}." + words.size_hint(pi.shape, n)
        )
    if is_traced(pi):
        valid = jnp.all(pi > 0) & (jnp.abs(pi.sum() - 1) <= DISTRIBUTION_SLACK)
        return jnp.where(valid, pi / pi.sum(), 0)
    pi = pi.astype(float)
    bad = ~(np.isfinite(pi) & (pi > 0))
    reject(bad, pi, "stationary", "probabilities must be positive", labels)
    if abs(pi.sum() - 1) > DISTRIBUTION_SLACK:
        raise ValueError(f"{name} sums to {pi.sum():.6g}, not 1. Divide it by its sum.")
    return pi / pi.sum()


def default_radius(re: Either, im: Dense, half_plane: bool) -> Either:
    """The bound on the other eigenvalues that makes the given ones, along the last axis, lead."""
    xp = namespace(re, im)
    with np.errstate(over="ignore"):
        return xp.asarray(-re.min(-1) if half_plane else xp.hypot(re, im).min(-1))


def _region(
    radius: Dense, re: Dense, im: Dense, constraints: Constraints, size: int | None
) -> Region:
    half_plane = constraints.unsigned_diagonal
    if radius is None:
        radius = default_radius(re, im, half_plane)
    elif size is None:
        raise ValueError(
            f"{words.option('free_radius')} bounds the eigenvalues that are not given, so it "
            f"needs {words.option('size')}."
        )
    else:
        radius = as_numbers(radius, "free_radius", "iuf").astype(re.dtype)
        if radius.ndim:
            raise ValueError(f"free_radius must be a scalar, not of shape {radius.shape}.")
        usable = namespace(radius).isfinite(radius) & ((radius >= 0) | half_plane)
        reject(~usable, radius, "free_radius", "it must be in [0, inf)")
        radius = namespace(radius).where(usable, radius, np.nan)
    if constraints.row_sum == 0:  # no real part is positive, so 2 and −2 name one bound
        radius = namespace(radius).asarray(abs(radius))
    return leading(radius, half_plane)
