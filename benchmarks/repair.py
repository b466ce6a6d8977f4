"""`nearest` under each distance, beside SciPy's SLSQP: `python -m benchmarks.repair`."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse
from scipy.optimize import LinearConstraint, linear_sum_assignment, minimize

import niep_jax
from benchmarks import machine
from benchmarks.report import Row, markdown, write_page

T = TypeVar("T")

DISTANCES = ("frobenius", "relative", "likelihood", "weights")

TEXT = (
    "Written by `python -m benchmarks.repair`, which describes the problems; all are invented. "
    "Times are CPU seconds on one core of a loaded machine, so read them as ratios. SLSQP has "
    "exact gradients and variables scaled by the distance's curvature, and starts from the "
    "caller's matrix. Its answer counts if its eigenvalues are within 1e-8, and "
    "the times are totals over those problems. "
    "The excess is `nearest`'s distance over SLSQP's, less 1. For the likelihood it "
    "compares deviances, which is stricter than comparing likelihoods."
)


class Case(NamedTuple):
    matrix: np.ndarray
    spectrum: np.ndarray
    structure: str
    distance: Any

    def nearest(self, **options: Any) -> niep_jax.Optimum:
        options |= {"size": len(self.matrix), "distance": self.distance}
        return niep_jax.nearest(self.matrix, self.spectrum, self.structure, **options)

    @property
    def has_counts(self) -> bool:
        return isinstance(self.distance, str) and self.distance == "likelihood"

    @property
    def weights(self) -> np.ndarray:
        """W in Σ (W (C − M))². For counts, the same at the estimate and to second order."""
        m = self.matrix
        if not isinstance(self.distance, str):
            return self.distance
        if self.has_counts:
            return m.sum(1, keepdims=True) / np.sqrt(np.maximum(m, 1))
        return 1 / np.where(m > 0, m, 1) if self.distance == "relative" else np.ones(m.shape)

    def objective(self, c: np.ndarray) -> tuple[float, np.ndarray]:
        """The squared distance or the deviance, and its gradient."""
        m = self.matrix
        if not self.has_counts:
            return ((self.weights * (c - m)) ** 2).sum(), 2 * self.weights**2 * (c - m)
        seen, c = m > 0, np.maximum(c, 1e-300)
        return 2 * m[seen] @ np.log(rows_to_one(m)[seen] / c[seen]), -2 * m / c


def rows_to_one(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(1, keepdims=True)


def small(distance: str, n: int, seed: int) -> Case:
    """Entries over three decades. The spectrum is that of the matrix with its entries changed by
    about a fifth: for even seeds all of it, and for odd ones the Perron root or a chain's λ₂."""
    rng = np.random.default_rng([n, seed])
    chain = distance == "likelihood" or seed % 4 > 1
    matrix = 10 ** rng.uniform(-3, 0, (n, n))
    if chain:  # two sets of states, between which it passes slowly
        half = np.arange(n) < n // 2
        matrix = rows_to_one(np.where(half[:, None] == half, matrix + np.eye(n), 0.1 * matrix))
    counts = rng.poisson(200 * n * matrix) + np.roll(np.eye(n), 1, 1) if chain else matrix
    changed = rows_to_one(counts) if distance == "likelihood" else matrix
    changed = changed * np.exp(0.2 * rng.normal(size=(n, n)))
    values = np.linalg.eigvals(rows_to_one(changed) if chain else changed) + 0j
    values = values[np.argsort(-values.real)]
    if seed % 2:
        values = values[np.abs(values) >= np.abs(values[int(chain)]) - 1e-12]
    kind = 10 ** rng.uniform(-1, 1, (n, n)) if distance == "weights" else distance
    structure = "stochastic" if chain else "general"
    return Case(counts if distance == "likelihood" else matrix, values, structure, kind)


def slsqp(case: Case, start: np.ndarray | None = None) -> np.ndarray | None:
    """Its matrix, or None if that is no solution. Eigenvalues not given are checked afterwards."""
    n, chain, m = len(case.matrix), case.structure != "general", case.matrix
    given, scale = case.spectrum[int(chain) :], 1 / case.weights.ravel()
    sums = np.kron(np.eye(n), np.ones(n))[: n * chain]
    sign = np.where(given.imag < 0, -1j, 1)  # of a pair, one real and one imaginary part
    last: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def conditions(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if x.tobytes() not in last:
            values, right = np.linalg.eig((x * scale).reshape(n, n))
            own = linear_sum_assignment(np.abs(case.spectrum[:, None] - values) ** 2)[1]
            own = own[int(chain) :]
            rows = np.linalg.inv(right)[own, :, None] * right.T[own, None, :]
            rows = (sign[:, None] * rows.reshape(own.size, -1)).real
            miss = np.append((sign * (values[own] - given)).real, sums @ (x * scale) - 1)
            last.clear()
            last[x.tobytes()] = miss, np.vstack([rows, sums]) * scale
        return last[x.tobytes()]

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = case.objective((x * scale).reshape(n, n))
        return value / 2, gradient.ravel() * scale / 2

    start = (rows_to_one(m) if case.has_counts else m) if start is None else start
    found = minimize(
        objective,
        np.ravel(start) / scale,
        jac=True,
        method="SLSQP",
        bounds=[(1e-9 * case.has_counts * (count > 0), None) for count in m.ravel()],
        constraints={
            "type": "eq",
            "fun": lambda x: conditions(x)[0],
            "jac": lambda x: conditions(x)[1],
        },
        options={"ftol": 1e-10, "maxiter": 300},
    )
    c = (np.maximum(found.x, 0) * scale).reshape(n, n)
    moduli = np.sort(np.abs(np.linalg.eigvals(c)))[: n - case.spectrum.size]
    inside = (moduli <= np.abs(case.spectrum).min() + 1e-8).all()
    return c if inside and np.abs(conditions(found.x)[0]).max() <= 1e-8 else None


def molecule(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Counts of a walk on a square grid with four wells, and its three slowest timescales changed.

    `n` is a square.
    """
    side = round(n**0.5)
    x, y = (axis.ravel() for axis in np.meshgrid(*2 * [np.linspace(-1.3, 1.3, side)]))
    energy = 3 * (x**2 - 1) ** 2 + 2.5 * (y**2 - 1) ** 2 + 0.3 * x
    apart = (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2
    flux = np.exp(-apart / 0.25 - (energy[:, None] + energy) / 2)
    counts = np.random.default_rng(seed).poisson(2000 * n * flux / flux.sum()) + np.eye(n)
    values = np.sort(np.linalg.eigvals(rows_to_one(counts + counts.T)).real)[::-1]
    return counts, values[:4] ** (1 / np.array([1, 1.5, 1.3, 1.2]))


def contacts(n: int) -> tuple[np.ndarray, np.ndarray, LinearConstraint]:
    """A noisy survey of contacts by age, the sizes N of the age groups, and NᵢCᵢⱼ = NⱼCⱼᵢ."""
    rng, age = np.random.default_rng(0), np.arange(n) / n
    sizes, apart = 1.2 - age**2, np.abs(age[:, None] - age)
    mixing = np.exp(-apart / 0.05) + 0.3 * np.exp(-np.abs(apart - 0.33) / 0.05) + 0.03
    survey = mixing * sizes * rng.gamma(8, 1 / 8, (n, n))
    (i, j), row = np.triu_indices(n, 1), np.arange(n * (n - 1) // 2)
    where = np.tile(row, 2), np.append(i * n + j, j * n + i)
    rows = scipy.sparse.csr_array((np.append(sizes[i], -sizes[j]), where), (row.size, n * n))
    return survey, sizes, LinearConstraint(rows, 0, 0)


def timed(run: Callable[[], T]) -> tuple[T, float]:
    start = time.process_time()
    return run(), time.process_time() - start


def beside_slsqp(distance: str, orders: list[int]) -> Row:
    excess, ours, theirs, solved, converged = [], 0.0, 0.0, 0, 0
    for seed, n in enumerate(orders):
        case = small(distance, n, seed)
        (best, own), (rival, other) = timed(case.nearest), timed(lambda case=case: slsqp(case))
        solved, converged = solved + bool(best.success), converged + bool(best.converged)
        if rival is not None:
            ours, theirs = ours + own, theirs + other
            ratio = case.objective(np.asarray(best.matrix))[0] / case.objective(rival)[0]
            rooted = distance in ("frobenius", "weights")
            excess.append((ratio**0.5 if rooted else ratio) - 1 if best.success else np.inf)
    return {
        "distance": distance,
        "n": f"{min(orders)} to {max(orders)}" if len(set(orders)) > 1 else orders[0],
        "solved": f"{solved}/{len(orders)}",
        "converged": converged,
        "SLSQP solved": len(excess),
        "within 0.1%": sum(bool(x <= 1e-3) for x in excess),
        "better by 0.1%": sum(bool(x < -1e-3) for x in excess),
        "largest excess": float(max(excess, default=np.nan)),
        "seconds": ours,
        "SLSQP's": theirs,
    }


def _against(job: str, limit: float, *runs: Callable[[], niep_jax.Optimum]) -> Row:
    (best, own), (plain, other) = map(timed, runs)
    iterations = " and ".join(str(each.objective_history.size - 1) for each in (best, plain))
    row = {"job": job, "seconds": own, "the other's": other, "iterations": iterations}
    met = bool(best.success and best.converged and own <= limit * other)
    return row | {"ratio": own / other, "target": limit, "met": met}


def large() -> list[Row]:
    counts, values = molecule(400)
    survey, sizes, reciprocal = contacts(85)
    root, u = 0.8 * np.abs(np.linalg.eigvals(survey)).max(), np.sqrt(sizes)
    similar = u[:, None] * survey / u
    return [
        _against(
            "400 reversible states: likelihood against Frobenius",
            3,
            Case(counts, values, "reversible", "likelihood").nearest,
            Case(rows_to_one(counts + counts.T), values, "reversible", "frobenius").nearest,
        ),
        _against(
            "85×85 contacts: 3570 constraints against symmetrising by hand",
            10,
            lambda: niep_jax.nearest(survey, [root], size=85, constraints=reciprocal),
            lambda: niep_jax.nearest((similar + similar.T) / 2, [root], "symmetric", size=85),
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.repair", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results/repair.md")
    options = parser.parse_args()
    machine.start(float32=False)
    contact = contacts(30)
    niep_jax.nearest(contact[0], [1], size=30, constraints=contact[2])  # imports are not timed
    few = [beside_slsqp(distance, [3, 4, 5, 6, 8] * 8) for distance in DISTANCES]
    few = [row | {"met": row["within 0.1%"] == row["SLSQP solved"]} for row in few]
    timing = [beside_slsqp(distance, [20] * 8) for distance in DISTANCES]
    timing = [row | {"met": row["seconds"] < row["SLSQP's"]} for row in timing]
    tables = {
        "Target: within 0.1% of SLSQP": few,
        "Target: faster than SLSQP at n = 20": timing,
        "Targets on large problems": large(),
    }
    print("\n\n".join(map(markdown, tables.values())))
    write_page(options.out, "Repairing a matrix", TEXT, machine.describe(), tables)


if __name__ == "__main__":
    main()
