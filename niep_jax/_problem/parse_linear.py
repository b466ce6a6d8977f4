"""Parses known eigenvectors and the caller's linear constraints into `Condition`s."""

from collections.abc import Mapping

import numpy as np

from niep_jax._problem import words
from niep_jax._problem.arrays import Dense, is_traced, matmul, namespace
from niep_jax._problem.inputs import LinearRows
from niep_jax._problem.linear import Condition, Eigenvectors, Kind, WeightedSums
from niep_jax._problem.numbers import as_numbers, reject
from niep_jax._problem.structure import Structure

DEPENDENT = 1e-7
"""A vector this close to the span of the earlier ones lies in it. Ten times more in float32."""


def linear_conditions(
    options: Mapping[str, object], re: Dense, im: Dense, preset: Structure, n: int
) -> tuple[Condition, ...]:
    """In standard form, for which `re` and `im` are the eigenvalues."""
    found: list[Condition] = []
    for name, from_left in (("right_eigenvectors", False), ("left_eigenvectors", True)):
        if options[name] is not None:
            basis, image, fields = _invariant_subspace(options[name], name, re, im, n)
            from_left ^= preset.transposed
            kind = Kind.LEFT_EIGENVECTORS if from_left else Kind.RIGHT_EIGENVECTORS
            found.append(Eigenvectors(kind, image, None, basis, from_left, **fields))
    value = options["constraints"]
    given = value if isinstance(value, list | tuple) else [] if value is None else [value]
    rows = (_weighted_sums(each, number, preset, n) for number, each in enumerate(given))
    return (*found, *(group for group in rows if group.low.size))


def _invariant_subspace(
    vectors: object, name: str, re: Dense, im: Dense, n: int
) -> tuple[Dense, Dense, dict[str, Dense]]:
    """An orthonormal real basis U of the vectors and their conjugates, C U, and the other fields.

    Gram–Schmidt takes the real and the imaginary part of each vector in turn, so UᵀC U is
    quasi-triangular: a partial Schur form. A part that adds nothing to the span is dropped, or is
    a zero column if values are traced. Dependent traced vectors give a NaN image.
    """
    array = as_numbers(vectors, name, "iufc")
    x = array[:, None] if array.ndim == 1 else array
    if x.ndim != 2 or len(x) != n or not 0 < x.shape[1] <= re.size:
        raise ValueError(
            f"{words.option(name)} must have shape ({n},) or ({n}, k), with a column for each of "
            f"the first k <= {re.size} eigenvalues, not {array.shape}."
            + words.size_hint(x.shape, n)
        )
    xp, traced = namespace(x, re), is_traced((x, re, im))
    single = x.dtype in (np.float32, np.complex64) or re.dtype == np.float32
    small = DEPENDENT * (1000 if single else 1)
    reject(~namespace(x).isfinite(x), x, name, "eigenvectors must be finite")
    size = xp.maximum(xp.hypot(re, im).max(), np.finfo(re.dtype).tiny)
    basis = image = xp.zeros((n, 0), re.dtype)
    values, given = [], []
    for j in range(x.shape[1]):
        a, b = (xp.asarray(part, re.dtype) for part in (x[:, j].real, x[:, j].imag))
        largest = xp.maximum(xp.abs(a), xp.abs(b)).max()
        a, b = (part / xp.where(largest > 0, largest, 1) for part in (a, b))
        given.append(xp.stack([a, b]))
        length, before = xp.sqrt((a * a + b * b).sum()), basis
        parts = [(a, re[j] * a - im[j] * b, im[j]), (b, re[j] * b + im[j] * a, -im[j])]
        consistent = (largest > 0) & ((x.dtype.kind == "c") | (xp.abs(im[j]) <= small * size))
        for u, cu, height in parts[: 1 + (x.dtype.kind == "c")]:
            for _ in range(2):  # once is not enough for a vector that is nearly in the span
                shares = matmul(u, basis)
                u, cu = u - matmul(basis, shares), cu - matmul(image, shares)
            new = (u * u).sum() > (small * length) ** 2
            consistent &= new | (xp.abs(cu / size).max() <= 100 * small * length)
            if traced or new:
                scale = xp.where(new, 1 / xp.sqrt(xp.where(new, (u * u).sum(), 1)), 0)
                basis = xp.column_stack([basis, u * scale])
                image = xp.column_stack([image, cu * scale])
                values.append(xp.stack([re[j], height]))
        if traced:
            image = xp.where(consistent, image, np.nan)
        elif not consistent or not _adds_a_direction(x[:, : j + 1], small):
            raise ValueError(_fault(name, j, x[:, j], complex(re[j], im[j]), before))
    re, im = xp.stack(values, 1)
    return basis, image, {"re": re, "im": im, "given": xp.stack(given, -1)}


def _adds_a_direction(vectors: np.ndarray, small: float) -> bool:
    unit = vectors / np.abs(vectors).max(0)
    return bool(np.linalg.svd(unit, compute_uv=False)[-1] > small)


def _fault(name: str, j: int, vector: np.ndarray, value: complex, earlier: np.ndarray) -> str:
    column = f"Column {words.position(j)} of {words.option(name)}"
    if not vector.any():
        return f"{column} is zero, which is no eigenvector."
    vector = vector / np.abs(vector).max()
    outside = np.linalg.norm(vector - earlier @ (earlier.T @ vector)) > 1e-3
    if outside and value.imag:
        return f"{column} is real up to a factor, but its eigenvalue {value:.6g} is complex."
    return (
        f"{column} is linearly dependent on the earlier columns or their conjugates, so it cannot "
        "be an eigenvector of its own."
    )


def _weighted_sums(constraint: object, number: int, preset: Structure, n: int) -> WeightedSums:
    """One SciPy constraint, each row scaled so that its largest weight is 1."""
    from scipy import sparse

    name = f"constraints[{number}]"
    if not isinstance(constraint, LinearRows):
        raise TypeError(f"{name} must be a scipy.optimize.LinearConstraint, not {constraint!r}.")
    a = sparse.csr_array(constraint.A, dtype=float, copy=True)
    if a.ndim != 2 or a.shape[1] != n * n:
        raise ValueError(
            f"{name} must have {n * n} columns, one for each entry of matrix.ravel(), but its "
            f"shape is {a.shape}."
        )
    if not np.isfinite(a.data).all():
        raise ValueError(f"{name} has a coefficient that is NaN or inf.")
    a.sum_duplicates()
    a.eliminate_zeros()
    low, high = (np.broadcast_to(side, a.shape[:1]) for side in (constraint.lb, constraint.ub))
    sound = (low <= high) & (low < np.inf) & (high > -np.inf)
    reject(~sound, low, f"{name}.lb", "no number lies between it and ub")
    counts = np.diff(a.indptr)
    if (empty := (counts == 0) & ((low > 0) | (high < 0))).any():
        raise ValueError(f"Row {empty.argmax()} of {name} is zero, but its bounds exclude 0.")
    used = np.arange(max(counts.max(initial=0), 1)) < counts[:, None]
    weights, entries = np.zeros(used.shape), np.zeros(used.shape, np.int32)
    weights[used], entries[used] = -a.data if preset.negated else a.data, a.indices
    kept = (counts > 0) & (np.isfinite(low) | np.isfinite(high))
    scale = np.abs(weights[kept]).max(1)
    rows, columns = np.divmod(entries[kept], n)[:: -1 if preset.transposed else 1]
    low, high = low[kept] / scale, high[kept] / scale
    return WeightedSums(Kind.LINEAR, low, high, rows, columns, weights[kept] / scale[:, None])
