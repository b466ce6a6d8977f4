"""Each theorem against matrices: a search finds one wherever `check` promises it."""

import collections
import math

import numpy as np
import pytest

from niep_jax import check
from niep_jax._problem.parse import parse
from niep_jax._problem.structure import STRUCTURES
from niep_jax._result.reasons import Reason, sentence
from niep_jax._theory import periphery, region, small_orders, traces
from niep_jax._theory.scaled import rescale
from tests import test_check_families as families


def witness_error(rng, spectrum, structure, pi):
    """The least misfit in trace(A^k) = Σλ^k, k <= n, and the structure, by Levenberg–Marquardt."""
    n = len(spectrum)
    units, ones = np.eye(n * n).reshape(-1, n, n), np.ones(n)
    mirror, lines = units.transpose(0, 2, 1), [(np.zeros((n * n, 0)), np.zeros(0))]
    kind = STRUCTURES[structure]
    if kind.unsigned_diagonal:  # uniformisation: I + Q/rate is stochastic
        spectrum = spectrum * (-1) ** kind.negated
        spectrum = spectrum - spectrum.real.max()
        spectrum = 1 + spectrum / (1 + abs(spectrum.sum()))
    if structure not in ("general", "symmetric", "metzler"):
        lines.append((units @ ones, ones * spectrum.real.max()))
    if "doubly" in structure:
        lines.append((ones @ units, ones))
    if pi is not None:
        lines.append((pi @ units, pi))
    if kind.symmetric:
        lines.append(((units - mirror).reshape(n * n, -1), np.zeros(n * n)))
    if kind.reversible:
        lines.append(((pi[:, None] * units - mirror * pi).reshape(n * n, -1), np.zeros(n * n)))
    linear, targets = np.hstack([a for a, _ in lines]).T, np.concatenate([b for _, b in lines])
    # Centring the powers on the mean eigenvalue keeps them independent.
    centre, k = spectrum.real.mean(), np.arange(1, n + 1)
    unit = np.abs(spectrum - centre).max()
    sums = (((spectrum - centre) / unit) ** k[:, None]).real.sum(1)

    def misfit(x):
        powers, shifted = [np.eye(n)], ((x * x).reshape(n, n) - centre * np.eye(n)) / unit
        for _ in k:
            powers.append(powers[-1] @ shifted)
        table = np.array(powers)
        slopes = table[:-1].transpose(0, 2, 1).reshape(n, -1) / unit
        errors = np.append((table[1:].trace(0, 1, 2) - sums) / k, linear @ (x * x) - targets)
        return errors, np.vstack([slopes, linear]) * 2 * x

    best = math.inf
    for _ in range(30):
        x, damping = rng.random(n * n) * math.sqrt(2 / n), 1.0
        errors, slopes = misfit(x)
        for _ in range(150):
            normal = slopes.T @ slopes + (damping * np.linalg.norm(errors) + 1e-13) * np.eye(n * n)
            trial = x - np.linalg.solve(normal, slopes.T @ errors)
            if np.linalg.norm((found := misfit(trial))[0]) < np.linalg.norm(errors):
                x, (errors, slopes), damping = trial, found, damping / 3
            else:
                damping *= 4
            if (best := min(best, np.linalg.norm(errors))) < 1e-7:
                return best
    return best


def random_list(rng, structure, n):
    rest = rng.uniform(-1, families.pick(rng, 0, 1, 1), n - 1).astype(complex)
    if not ((kind := STRUCTURES[structure]).symmetric or kind.reversible):
        for i in range(rng.integers((n + 1) // 2)):
            rest[2 * i : 2 * i + 2] = rest[2 * i] + np.array([1j, -1j]) * rng.random()
    if rng.random() < 0.4 and structure in ("general", "symmetric"):
        return np.append(1, rest - (1 + rest.real.sum()) / (n - 1))
    spectrum = np.append(1, rest * rng.uniform(0.1, 1.3)) - (kind.row_sum == 0)
    return spectrum * (0.8 if kind.row_limit else (-1) ** kind.negated)


def on_the_edge(spectrum, structure, options):
    """`spectrum` with the others pushed away from 0 for as long as the same theorem applies."""
    name, kind = theorem(check(spectrum, structure, **options)), STRUCTURES[structure]
    shift = (kind.row_sum == 0) * (-1) ** kind.negated
    for step in (1.3, 1.1, 1.03, 1.01):
        for _ in range(3):
            wider = np.append(spectrum[0], (spectrum[1:] + shift) * step - shift)
            if theorem(check(wider, structure, **options)) == name:
                spectrum = wider
    return spectrum


def theorem(verdict):
    names = [
        *("Soules", "normal perturbation", "Perfect–Mirsky", "circulant", "One positive"),
        *("Up to order 4", "(Spector)", "Loewy–Spector", "splits", "Šmigoc", "Reams", "Meehan"),
    ]
    return next(name for name in names if name in verdict.reason) if verdict.realizable else None


@pytest.mark.parametrize(
    ("structure", "weighted", "expected"),
    [
        ("general", False, {"circulant", "normal perturbation", "Šmigoc", "Reams", "Meehan"}),
        ("symmetric", False, {"One positive", "Up to order 4", "(Spector)", "Loewy–Spector"}),
        ("symmetric", False, {"splits"}),
        ("stochastic", False, {"Šmigoc", "One positive", "Up to order 4"}),
        ("stochastic", True, {"Soules", "normal perturbation"}),
        ("reversible", True, {"Soules"}),
        ("doubly_stochastic", False, {"circulant", "normal perturbation"}),
        ("symmetric_doubly_stochastic", False, {"Soules", "Perfect–Mirsky"}),
        ("generator", False, {"Soules", "normal perturbation", "circulant"}),
        ("metzler", False, {"Soules", "normal perturbation", "circulant"}),
        ("substochastic", False, {"Šmigoc", "One positive", "Soules"}),
        ("laplacian", False, {"Soules"}),
        ("reversible_generator", True, {"Soules"}),
    ],
)
def test_a_promised_matrix_exists(structure, weighted, expected, each=4):
    rng, seen = np.random.default_rng(0), collections.Counter()
    while any(seen[name] < each for name in expected):
        assert seen.total() < 1000 * each, seen
        n = rng.integers(3, 7)
        pi = rng.dirichlet(np.full(n, 8)) if weighted else None
        spectrum = random_list(rng, structure, n)
        seen[name := theorem(check(spectrum, structure, stationary=pi))] += 1
        if name in expected and seen[name] <= each:
            spectrum = on_the_edge(spectrum, structure, {"stationary": pi})
            assert witness_error(rng, spectrum, structure, pi) < 1e-7, (name, spectrum)


def test_the_search_finds_nothing_where_nothing_exists():
    spectrum = np.array([3.75, 2.25, -2, -2, -2]) / 3.75
    assert witness_error(np.random.default_rng(0), spectrum, "symmetric", None) > 1e-4


def scaled(spectrum, structure="general"):
    return rescale(parse(spectrum, structure=structure), 1e-11)


def test_each_inequality_holds_alone_on_sparse_matrices():
    """Called one by one, on the orders and zero diagonals that make them tight."""
    rng = np.random.default_rng(1)
    for n in (3, 4, 5, 5, 5, 7) * 100:
        matrix = families.thinned(rng, n, rng.uniform(0.2, 0.7)) ** rng.uniform(0.01, 2)
        matrix *= 1 - rng.integers(2) * np.eye(n)
        s = scaled(np.linalg.eigvals(matrix))
        for test in (
            traces.newton,
            region.karpelevich,
            small_orders.trace_zero,
            periphery.periphery,
        ):
            assert not list(test(s))
        symmetric = np.triu(matrix) + np.triu(matrix, 1).T
        s = scaled(np.linalg.eigvalsh(symmetric), "symmetric")
        assert not list(small_orders.symmetric_five(s))


def test_newtons_inequalities_agree_with_the_characteristic_polynomial():
    rng, failures = np.random.default_rng(2), 0
    for n in (3, 4, 5, 6, 8) * 30:
        rest = random_list(rng, "stochastic", n)[1:]
        spectrum = np.append(1, rest / max(1, 1.01 * np.abs(rest).max()))
        c = np.abs(np.poly(1 - spectrum)) / [math.comb(n, k) for k in range(n + 1)]
        fails = bool((c[1:-1] ** 2 < c[:-2] * c[2:]).any())
        assert any(traces.newton(scaled(spectrum, "stochastic"))) == fails
        failures += fails
    assert failures


@pytest.mark.parametrize("n", [3, 4, 5, 8, 13])
def test_the_karpelevich_boundary_passes_through_chains_with_one_choice(n):
    """t^n = a + (1 − a)·t belongs to a cycle with one shortcut, and traces an arc."""
    for a in (0.3, 0.5, 0.9):  # at order 3 the arc is real below 1/4
        chain = np.eye(n, k=1)
        chain[-1, :2] = a, 1 - a
        values = np.linalg.eigvals(chain)
        angles = np.angle(values)
        (value,) = values[(angles > math.tau / n) & (angles < math.tau / (n - 1))]
        assert region.boundary_radius(np.angle(value), n) == pytest.approx(abs(value), abs=1e-10)
        outside = [1, 1.001 * value, 1.001 * value.conjugate(), *np.zeros(n - 3)]
        assert next(region.karpelevich(scaled(outside, "stochastic"))).reason == Reason.KARPELEVICH


def test_a_root_of_unity_needs_its_powers():
    s = scaled([1, 1, 1j, -1j, 0.5])
    reason, figures, _ = next(periphery.periphery(s))
    assert "needs -1 too" in sentence(reason, np.array([*s.header(), *figures]))
