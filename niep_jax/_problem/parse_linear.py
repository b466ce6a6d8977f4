"""Parses known eigenvectors into `Condition`s."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from niep_jax._problem import words
from niep_jax._problem.arrays import Dense, available, is_traced, matmul, namespace
from niep_jax._problem.linear import Condition, Eigenvectors, Kind, Product
from niep_jax._problem.numbers import as_numbers, reject
from niep_jax._problem.structure import Structure
from niep_jax._problem.vector_ranges import VectorRanges

DEPENDENT = 1e-7
"""A vector this close to the span of the earlier ones lies in it. In float32 it is 1e-4."""

KINDS = (Kind.RIGHT_EIGENVECTORS, Kind.LEFT_EIGENVECTORS)


def vector_conditions(
    options: Mapping[str, object],
    re: Dense,
    im: Dense,
    within: Dense | None,
    share: Dense | None,
    preset: Structure,
    n: int,
) -> list[Condition]:
    """In standard form, for which `re` and `im` are the eigenvalues."""
    found: list[Condition] = []
    for name, from_left in (("right_eigenvectors", False), ("left_eigenvectors", True)):
        if options[name] is None:
            continue
        vectors = as_numbers(options[name], name, "iufc")
        basis, image, fields = invariant_subspace(vectors, name, re, im, n)
        from_left ^= preset.transposed
        real = vectors.dtype.kind != "c" or not (is_traced(vectors) or vectors.imag.any())
        ranges = vector_ranges(fields["given"], real, re, im, within, share)
        if share is None or ranges is None:
            found.append(
                Eigenvectors(KINDS[from_left], image, None, basis, from_left, ranges, **fields)
            )
        else:  # a NaN image marks traced vectors that are malformed
            share = namespace(image, share).where((image == image).all(), share, np.nan)
            found.append(near(dataclasses.replace(ranges, share=share), from_left))
    return found


def vector_ranges(
    x: Dense, real: bool, re: Dense, im: Dense, within: Dense | None, share: Dense | None
) -> VectorRanges | None:
    """For the vectors of the first eigenvalues. None if all is exact. Leading axes are a batch."""
    if within is None and share is None:
        return None
    xp, first = namespace(x, re), (..., slice(x.shape[-1]))
    radius = xp.zeros_like(re) if within is None else within
    share = xp.zeros_like(re[..., 0]) if share is None else share
    return VectorRanges(x, re[first], im[first], radius[first], share, real)


def near(ranges: VectorRanges, from_left: bool) -> Product:
    vectors, low, high = ranges.inner()
    return Product(KINDS[from_left], low, high, vectors, from_left, ranges)


def near_stationary(pi: Dense, share: Dense) -> Product:
    """A chain's distribution as a rough left eigenvector. Leading axes are a batch."""
    xp, x = namespace(pi, share), (pi / pi.max(-1, keepdims=True))[..., None]
    one = xp.ones_like(x[..., 0, :])
    return near(
        VectorRanges(xp.stack([x, 0 * x], -3), one, 0 * one, 0 * one, share, True, True), True
    )


def invariant_subspace(
    array: Dense, name: str, re: Dense, im: Dense, n: int
) -> tuple[Dense, Dense, dict[str, Dense]]:
    """An orthonormal real basis U of the vectors and their conjugates, C U, and the other fields.

    Gram–Schmidt takes the real and the imaginary part of each vector in turn, so UᵀC U is
    quasi-triangular: a partial Schur form. A part that adds nothing to the span is dropped, or is
    a zero column if values are traced. Dependent traced vectors give a NaN image.
    """
    x = array[:, None] if array.ndim == 1 else array
    if x.ndim != 2 or len(x) != n or not 0 < x.shape[1] <= re.size:
        raise ValueError(
            f"{words.option(name)} must have shape ({n},) or ({n}, k), with a column for each of "
            f"the first k <= {re.size} eigenvalues, not {array.shape}."
            + words.size_hint(x.shape, n)
        )
    xp, traced = namespace(x, re, im), is_traced((x, re, im))
    dtype = available(re.dtype, x, re, im)
    single = x.dtype in (np.float32, np.complex64) or dtype == np.float32
    small = DEPENDENT * (1000 if single else 1)
    reject(~namespace(x).isfinite(x), x, name, "eigenvectors must be finite")
    size = xp.maximum(xp.hypot(re, im).max(), np.finfo(dtype).tiny)
    basis = image = xp.zeros((n, 0), dtype)
    values, given = [], []
    for j in range(x.shape[1]):
        a, b = (xp.asarray(part, dtype) for part in (x[:, j].real, x[:, j].imag))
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
        elif not consistent or not _adds_a_direction(np.asarray(x[:, : j + 1]), small):
            raise ValueError(_fault(name, j, np.asarray(x[:, j]), complex(re[j], im[j]), before))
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
