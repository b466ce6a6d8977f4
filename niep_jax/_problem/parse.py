"""Turns a caller's arguments into a `Problem`, raising on whatever is malformed.

Shapes and types are always checked. Values are checked where they are concrete; traced ones are
left to `Problem.well_formed`, which gives the status INVALID_INPUT instead of raising.
"""

import jax.numpy as jnp
import numpy as np

from niep_jax._problem import words
from niep_jax._problem.arrays import Dense, is_traced, namespace
from niep_jax._problem.conjugates import conjugate_slack, unpaired
from niep_jax._problem.constraints import Constraints
from niep_jax._problem.keywords import ProblemOptions, select
from niep_jax._problem.labels import (
    COLUMNS,
    MATRICES,
    aligned,
    by_eigenvalue,
    common_labels,
    is_graph,
)
from niep_jax._problem.numbers import as_numbers, listed, reject, whole_number
from niep_jax._problem.origin import origin_of
from niep_jax._problem.parse_entries import entry_constraints
from niep_jax._problem.parse_linear import near_stationary, vector_conditions
from niep_jax._problem.parse_ranges import (
    asked_region,
    centred,
    default_region,
    root_interval,
    root_size,
    tolerance,
)
from niep_jax._problem.parse_sums import weighted_sums
from niep_jax._problem.problem import Problem, negative
from niep_jax._problem.region import Region
from niep_jax._problem.sizes import MAX_ORDER, require_dense_size, require_order, too_large
from niep_jax._problem.structure import Structure, structure_named

DISTRIBUTION_SLACK = 5e-3
"""How far from 1 `stationary` may sum, so that printed decimals pass. It is then normalised."""

_FORCING = {"values": (-np.inf, np.inf), "lower": (0, np.inf), "upper": (-np.inf, 0)}
"""The part of each of these fields of `Constraints` that keeps entries away from 0."""


def parse(
    spectrum: object, structure: str = "general", *, max_order: int = MAX_ORDER, **given: object
) -> Problem:
    """Reads the `ProblemOptions` in `given`, and only the labels of a `matrix` or an `init`."""
    options, preset = select(given, ProblemOptions), structure_named(structure)
    values, single = _eigenvalues(spectrum, options["free_region"] is not None)
    for name in (*MATRICES, "init"):
        require_dense_size(given.get(name), name, max_order)
    dtype = values.real.dtype
    region = asked_region(options, preset, dtype)
    n = _order(values.size, options["size"], max_order)
    for name in options.keys() & MATRICES:
        require_order(options[name], name, n)
    labels = common_labels(given, n)
    options |= {k: by_eigenvalue(options[k], k, spectrum) for k in (*COLUMNS[1:], "within")}
    graphs = [side for side in ("lower", "upper") if is_graph(options[side])]
    options |= {k: aligned(x, k, labels) for k, x in options.items() if k in (*MATRICES, *COLUMNS)}
    if not isinstance(options["irreducible"], bool | np.bool_):
        raise TypeError(f"irreducible must be True or False, not {options['irreducible']!r}.")
    arrays = entry_constraints(options, preset, n, labels, graphs)

    re, im = values.real, values.imag
    if preset.negated:
        re, im = negative(re), negative(im)
    within = tolerance(options["within"], "within", dtype, re.size)
    if not values.size:
        forcing = (x.clip(*_FORCING[name]) for name, x in arrays.items() if name in _FORCING)
        known = [given.get("matrix"), given.get("init"), *forcing]
        re, im, within = _implied_root(
            region, preset, [x for x in known if x is not None], n, dtype
        )
    elif within is not None:
        re, im, within = centred(re, im, within, preset, region if n > re.size else None, single)
    if region is None and n > re.size:
        region = default_region(re, im, within, preset.unsigned_diagonal)

    if options["stationary"] is not None:
        arrays["stationary"] = _stationary(options["stationary"], preset, n, labels)
    share = tolerance(options["vector_tol"], "vector_tol", dtype)
    linear = vector_conditions(
        options, re[: values.size], im[: values.size], within, share, preset, n
    )
    if share is not None and preset.row_sum and "stationary" in arrays:
        linear.append(near_stationary(arrays.pop("stationary"), share))
    linear += weighted_sums(options["constraints"], preset, n)
    constraints = Constraints.of(preset, n, bool(options["irreducible"]), arrays, linear)
    region = region if n > re.size else None
    return Problem(
        re,
        im,
        constraints,
        region,
        preset,
        single,
        labels,
        within=within,
        implied_root=not values.size and preset.row_sum is None,
        origin=origin_of(given.get(name) for name in (*MATRICES, *COLUMNS, "init")),
    )


def _implied_root(
    region: Region | None, preset: Structure, matrices: list[object], n: int, dtype: np.dtype
) -> tuple[Dense, Dense, Dense | None]:
    """The one eigenvalue, and its range, that stands in for an empty spectrum."""
    assert region is not None
    if preset.row_sum is not None:
        return np.full(1, preset.row_sum, dtype), np.zeros(1, dtype), None
    centre, radius = root_interval(region, preset, root_size(region, matrices, n, dtype))
    return centre, namespace(centre).zeros_like(centre), radius


def matrix_for(problem: Problem, value: object, name: str) -> Dense:
    """The entries of an array, table, graph or `Solution`, in the order of the problem's labels.

    They are in the caller's form. A graph gives its weights, or the Laplacian or generator that
    has them.
    """
    require_dense_size(value, name)
    require_order(value, name, problem.n)
    ordered = aligned(value, name, problem.labels)
    matrix = as_numbers(getattr(ordered, "matrix", ordered), name, "biuf")
    if is_graph(value) and problem.constraints.row_sum == 0:
        return problem.reorient(matrix - np.diag(matrix.sum(1)))
    return matrix


def _eigenvalues(spectrum: object, may_be_empty: bool) -> tuple[Dense, bool]:
    """The values, and whether they came in single precision."""
    values = as_numbers(listed(spectrum), "spectrum", "iufc")
    if values.shape == (0,) and may_be_empty:
        return np.zeros(0, complex), False
    if values.ndim != 1 or values.size == 0:
        hint = " For many spectra use solve_batch or jax.vmap." if values.ndim == 2 else ""
        if values.shape == (0,):
            hint = f" Only with {words.option('free_region')} may it be empty."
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
        raise too_large(f"The order {n} is too large", max_order)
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
