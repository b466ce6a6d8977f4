"""Seeded problems with bounds, linear conditions and eigenvectors, each with a solution.

M has independent uniform entries on [0, 1]. Everything asked for is read off the witness.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

import niep_jax
from benchmarks.families import Case, Generator, of_structure

DATA = Path(__file__).parents[1] / "tests" / "data"

UNSIGNED = ("generator", "reversible_generator", "laplacian", "metzler")
"""The structures whose diagonal has no fixed sign, and whose slowest eigenvalues lead."""


def leading(matrix: np.ndarray, structure: str = "general") -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and right eigenvectors, the leading ones first and each pair together."""
    values, vectors = (np.linalg.eigh if np.array_equal(matrix, matrix.T) else np.linalg.eig)(
        matrix
    )
    size = values.real if structure in UNSIGNED else np.abs(values)
    order = np.lexsort((-values.imag, -values.real, size if structure == "laplacian" else -size))
    return values[order].astype(complex), vectors[:, order]


def whole_pairs(values: np.ndarray, count: int) -> int:
    """`count`, or one more if it would part a value from its conjugate."""
    return count + int((values[:count].imag > 0).sum() > (values[:count].imag < 0).sum())


def _case(matrix: np.ndarray, structure: str = "general", **options: Any) -> Case:
    return Case(leading(matrix, structure)[0], {"structure": structure, **options}, matrix)


def _dense(rng: Generator, n: int, structure: str) -> np.ndarray:
    return of_structure(structure, rng.random((n, n)), rng)


def _vectors(matrix: np.ndarray, structure: str, count: int, side: str) -> dict[str, np.ndarray]:
    """The keyword for the first `count` eigenvectors on one side."""
    values, vectors = leading(matrix if side == "right" else matrix.T, structure)
    vectors = vectors[:, : whole_pairs(values, count)]
    return {f"{side}_eigenvectors": vectors if vectors.imag.any() else vectors.real}


def _stationary(chain: np.ndarray, structure: str) -> np.ndarray:
    pi = leading(chain if structure == "column_stochastic" else chain.T, structure)[1][:, 0].real
    return pi / pi.sum()


def _partial(case: Case, count: int) -> Case:
    given = case.spectrum[: whole_pairs(case.spectrum, count)]
    return case._replace(spectrum=given, options=case.options | {"size": case.spectrum.size})


def lower(rng: Generator, n: int) -> Case:
    """0.2 + M, with every entry at least 0.2."""
    return _case(0.2 + rng.random((n, n)), lower=0.2)


def upper(rng: Generator, n: int) -> Case:
    """M, with every entry at most 1."""
    return _case(rng.random((n, n)), upper=1.0)


def two_sided(rng: Generator, n: int) -> Case:
    """0.2 + M, with every entry in [0.2, 1.2]."""
    return _case(0.2 + rng.random((n, n)), lower=0.2, upper=1.2)


def entrywise(rng: Generator, n: int) -> Case:
    """M, with a random half of the entries bounded from below and a half from above, within 0.5."""
    m = rng.random((n, n))
    below, above = np.where(rng.random((2, n, n)) < 0.5, rng.uniform(0.05, 0.5, (2, n, n)), np.inf)
    return _case(m, lower=m - below, upper=m + above)


def bounded_chain(rng: Generator, n: int) -> Case:
    """A stochastic matrix, with every entry between its smallest and its largest."""
    chain = of_structure("stochastic", 0.2 + rng.random((n, n)), rng)
    return _case(chain, "stochastic", lower=chain.min(), upper=chain.max())


def bounded_symmetric(rng: Generator, n: int) -> Case:
    """M + Mᵀ + 0.2, with every entry in [0.2, 2.2]."""
    return _case(_dense(rng, n, "symmetric") + 0.2, "symmetric", lower=0.2, upper=2.2)


def row_totals(rng: Generator, n: int) -> Case:
    """M, with the sum of every row given."""
    m = rng.random((n, n))
    rows = sparse.kron(sparse.eye_array(n), np.ones((1, n)), format="csr")
    return _case(m, constraints=LinearConstraint(rows, m.sum(1), m.sum(1)))


def survival_limits(n: int, most: float = 0.95) -> LinearConstraint:
    """Below the first row, which holds the births, no column sums to more than `most`."""
    below = (np.arange(n) > 0)[None, :] * 1.0
    return LinearConstraint(sparse.kron(below, sparse.eye_array(n), format="csr"), ub=most)


def survival(rng: Generator, n: int) -> Case:
    """Births of up to 3 in the first row. Below it, columns sum to between 0.6 and 0.95."""
    m = rng.random((n, n))
    m[1:] *= rng.uniform(0.6, 0.95, n) / m[1:].sum(0)
    m[0] *= 3
    return _case(m, constraints=survival_limits(n))


def right_eigenvectors(rng: Generator, n: int) -> Case:
    """M, with the right eigenvectors of its two leading values, or three to complete a pair."""
    m = rng.random((n, n))
    return _case(m, **_vectors(m, "general", 2, "right"))


def left_eigenvectors(rng: Generator, n: int) -> Case:
    """The same from the left."""
    m = rng.random((n, n))
    return _case(m, **_vectors(m, "general", 2, "left"))


def perron_vectors(rng: Generator, n: int) -> Case:
    """M, with both of its Perron vectors."""
    m = rng.random((n, n))
    return _case(m, **_vectors(m, "general", 1, "right"), **_vectors(m, "general", 1, "left"))


def combined(rng: Generator, n: int) -> Case:
    """A chain's two or three leading values and right eigenvectors, π, and a bound on entries."""
    chain = _dense(rng, n, "stochastic")
    options = {"stationary": _stationary(chain, "stochastic"), "upper": 1.2 * chain.max()}
    options |= _vectors(chain, "stochastic", 2, "right")
    return _partial(_case(chain, "stochastic", **options), 2)


def _ring_with_chords(rng: Generator, n: int) -> np.ndarray:
    links = np.roll(np.eye(n, dtype=bool), 1, 1) | (rng.random((n, n)) < 0.2)
    return rng.uniform(0.5, 1.5, (n, n)) * links


def irreducible(rng: Generator, n: int) -> Case:
    """A directed ring and a fifth of the other entries, with weights in [0.5, 1.5]."""
    return _case(_ring_with_chords(rng, n), irreducible=True)


def irreducible_symmetric(rng: Generator, n: int) -> Case:
    """The same plus its transpose."""
    m = _ring_with_chords(rng, n)
    return _case(m + m.T, "symmetric", irreducible=True)


def _structure(name: str) -> Callable[[Generator, int], Case]:
    return lambda rng, n: _case(_dense(rng, n, name), name)


WITNESSED: dict[str, Callable[[Generator, int], Case]] = {
    family.__name__: family
    for family in (
        *(lower, upper, two_sided, entrywise, bounded_chain, bounded_symmetric, row_totals),
        *(survival, right_eigenvectors, left_eigenvectors, perron_vectors, combined),
        *(irreducible, irreducible_symmetric),
    )
} | {
    name: _structure(name)
    for name in ("metzler", "substochastic", "laplacian", "reversible_generator")
}


def witnessed(family: str, n: int, seed: int) -> Case:
    return WITNESSED[family](np.random.default_rng([seed, n]), n)


def loggerhead() -> Case:
    """The stage matrix of Crouse, Crowder and Caswell (1987): its pattern, survival <= 0.95."""
    published = json.loads((DATA / "matrices.json").read_text())
    stages = next(np.array(m["matrix"]) for m in published if m["name"] == "loggerhead_7")
    return _case(stages, pattern=stages != 0, constraints=survival_limits(len(stages)))


def rounded(case: Case, digits: int, significant: bool = False) -> Case:
    """The eigenvalues to so many decimals, or significant digits, with `within` to match.

    An imaginary part that would round to 0 is kept at half a unit, so that the pair stays one.
    """
    values = case.spectrum
    size = np.maximum(np.abs(values), 1e-6 * np.abs(case.source).max())
    unit = 10.0 ** (np.ceil(np.log10(size) - 1e-9) * significant - digits)
    re, im = np.round(values.real / unit), np.round(values.imag / unit)
    im = np.where(im == 0, np.sign(values.imag) / 2, im)
    within = unit * np.where(im == 0, 0.5, 0.5**0.5)
    return case._replace(spectrum=unit * (re + 1j * im), options=case.options | {"within": within})


def with_rough_vectors(case: Case, digits: int) -> Case:
    """Each component of the given vectors off by up to 10^-digits of itself, and `vector_tol`."""
    options, share = dict(case.options), 0.0
    c = case.source.T if options["structure"] == "column_stochastic" else case.source
    acting = {"right_eigenvectors": case.source, "left_eigenvectors": case.source.T}
    if options["structure"] not in UNSIGNED:
        acting["stationary"] = c.T
    for name in sorted(acting.keys() & options.keys()):
        x = np.reshape(options[name], (len(c), -1))
        values = np.ones(1) if name == "stationary" else case.spectrum[: x.shape[1]]
        if np.abs(values).min() < 1e-9 * np.abs(c).max():  # λ x = 0 leaves no room
            return case
        x = x * (1 + 10.0**-digits * np.cos(np.arange(len(c)) ** 2))[:, None]
        share = max(share, np.abs(acting[name] @ x / (x * values) - 1).max())
        options[name] = x.reshape(np.shape(options[name]))
    return case._replace(options=options | {"vector_tol": 1.001 * share})


REGIONS = {
    "ring": ("min_modulus", "max_modulus"),
    "strip": ("min_real", "max_real"),
    "band": ("max_imag", "max_real"),
    "all five": ("min_modulus", "max_modulus", "min_real", "max_real", "max_imag"),
    "empty spectrum": ("min_real", "max_real", "max_imag"),
}
"""The kinds of region, and the bounds that each sets."""


def in_region(case: Case, kind: str) -> Case:
    """The first values, and the tightest region of this kind about the rest of the witness's."""
    structure = case.options["structure"]
    values = leading(case.source, structure)[0]
    known = structure not in ("general", "symmetric", "substochastic", "metzler")
    count = 0 if kind == "empty spectrum" else case.options.get("size", 0) and case.spectrum.size
    count = count or int(kind != "empty spectrum")
    rest = values[max(count, known) :]
    if not rest.size:
        return case
    x, modulus = rest.real, np.abs(rest)
    bounds = niep_jax.Region(
        modulus.min(), modulus.max(), x.min(), x.max(), np.abs(rest.imag).max()
    )
    region = niep_jax.Region(**{name: float(getattr(bounds, name)) for name in REGIONS[kind]})
    options = case.options | {"size": values.size, "free_region": region}
    return Case(values[:count], options, case.source)


def far_from_zero(structure: str, n: int, kind: str, rng: Generator) -> Case:
    """A witness for `in_region` whose eigenvalues are not where a random matrix has them.

    It is M + 2n·P, brought to the structure. For a ring P is a permutation, a cycle unless the
    spectrum is real and then swaps, and for the other kinds the identity.
    """
    real = "symmetric" in structure or "reversible" in structure or structure == "laplacian"
    shift = np.eye(n)[::-1] if real else np.roll(np.eye(n), 1, 1)
    m = rng.random((n, n)) + 2 * n * (shift if "min_modulus" in REGIONS[kind] else np.eye(n))
    return in_region(_case(of_structure(structure, m, rng), structure), kind)


def with_ranges(case: Case, rng: Generator) -> Case:
    """A `random_problem` with a random choice of a region, rounding and rough vectors."""
    vectors = any(name.endswith("eigenvectors") for name in case.options)
    if rng.random() < 0.5 and ("size" in case.options or not vectors):
        case = in_region(case, str(rng.choice(list(REGIONS)[: len(REGIONS) - vectors])))
    if rng.random() < 0.5:
        case = with_rough_vectors(case, 3)
    if case.spectrum.size and rng.random() < 0.7:
        case = rounded(case, int(rng.integers(2, 4)), significant=True)
    return case


EXTRAS = ("sparse", "prescribed", "bounds", "right", "left", "stationary", "linear", "partial")
"""What `random_problem` can add to a structure."""


def random_problem(structure: str, n: int, extras: tuple[str, ...], rng: Generator) -> Case:
    """A random irreducible matrix of the structure, at a random scale, and these facts about it."""
    m = _ring_with_chords(rng, n) + np.eye(n) if "sparse" in extras else rng.random((n, n))
    m = of_structure(structure, m, rng)
    if structure in ("general", "symmetric", *UNSIGNED):
        m = m * 10 ** rng.uniform(-3, 3)
    options: dict[str, Any] = {}
    if "prescribed" in extras:
        mask = rng.random((n, n)) < rng.uniform(0, 0.2)
        mask = mask | mask.T if np.array_equal(m, m.T) else mask
        options |= {"fixed_mask": mask, "fixed_values": m * mask}
    if "bounds" in extras:
        widths = np.abs(m).mean() * rng.uniform(0.1, 2, (2, n, n))
        below, above = np.where(rng.random((2, n, n)) < 0.5, widths, np.inf)
        options |= {"lower": m - below, "upper": m + above}
    for side in {"right", "left"} & set(extras):
        options |= _vectors(m, structure, 1 + (not {"right", "left"} <= set(extras)), side)
    chain = structure not in ("general", "symmetric", "substochastic", "laplacian", "metzler")
    if "stationary" in extras and chain:
        options["stationary"] = _stationary(m, structure)
    if "linear" in extras:
        rows = rng.standard_normal((2, n * n))
        totals = rows @ m.ravel()
        options["constraints"] = LinearConstraint(rows, [totals[0], -np.inf], totals)
    case = _case(m, structure, **options)
    return _partial(case, 2) if "partial" in extras else case
