"""Awkward nonnegative matrices, and the problems that they solve, for the soundness tests."""

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import LinearConstraint

from niep_jax import verify
from niep_jax._problem.structure import STRUCTURES


def thinned(rng, n, keep):
    return rng.random((n, n)) * (rng.random((n, n)) < keep)


def shuffled(rng, matrix):
    order = rng.permutation(len(matrix))
    return matrix[np.ix_(order, order)]


def pick(rng, *options):
    return options[rng.integers(len(options))]


def dense(rng, n):
    return rng.random((n, n))


def sparse(rng, n):
    return thinned(rng, n, rng.uniform(0.7, 3) / n)


def graph(rng, n):
    return np.sign(sparse(rng, n))


def loopless(rng, n):
    matrix = thinned(rng, n, rng.uniform(0.2, 1)) * (1 - np.eye(n))
    return pick(rng, matrix, np.sign(matrix))


def permutation(rng, n):
    return np.eye(n)[rng.permutation(n)]


def near_permutation(rng, n):
    weights = pick(rng, 1, rng.random(n))
    return permutation(rng, n) * weights + 10 ** rng.uniform(-18, -1) * sparse(rng, n)


def periodic(rng, n):
    period = rng.integers(2, 7)
    phase = pick(rng, rng.integers(0, period, n), np.arange(n) % period)
    return thinned(rng, n, rng.uniform(0.3, 1.5)) * ((phase[:, None] + 1) % period == phase)


def reducible(rng, n):
    """Blocks that share their Perron root, linked one way."""
    group, matrix = rng.integers(0, rng.integers(2, 5), n), thinned(rng, n, rng.uniform(0.3, 1.5))
    links = matrix * (group[:, None] < group) * pick(rng, 0, 1e-8, 1, 1e3)
    return by_rows(matrix * (group[:, None] == group)) + links


def nilpotent(rng, n):
    return shuffled(rng, np.triu(thinned(rng, n, rng.random()), 1))


def jordan(rng, n):
    """A chain of copies of one block, so that each of its eigenvalues is defective."""
    order = rng.integers(1, min(n, 4) + 1)
    copies, block = n // order, pick(rng, dense, permutation, loopless, periodic)(rng, order)
    chain = pick(rng, np.eye(copies, k=1), np.triu(np.ones((copies, copies)), 1))
    links = np.kron(chain, np.ones((order, order))) * dense(rng, copies * order)
    matrix = np.kron(np.eye(copies), block) + links * 10 ** rng.uniform(-3, 3)
    return shuffled(rng, np.pad(matrix, (0, n - copies * order)))


def product(rng, n):
    """E·J·W with W·E = I: the Jordan blocks of J, where no permutation uncovers them."""
    order = rng.integers(1, n + 1)
    copy = np.eye(order)[np.append(np.arange(order), rng.integers(0, order, n - order))]
    core = pick(rng, jordan, nilpotent)(rng, order)
    return shuffled(rng, copy @ core @ by_rows(copy.T * rng.random(n)))


def badly_scaled(rng, n):
    units = 10 ** rng.uniform(-6, 6, n)
    return pick(rng, dense, sparse, periodic, jordan)(rng, n) * units[:, None] / units


def heavy(rng, n):
    return np.exp(rng.uniform(2, 10) * rng.standard_normal((n, n))) * thinned(rng, n, rng.random())


def leslie(rng, n):
    matrix = np.diag(rng.uniform(0.01, 1, n - 1), -1)
    matrix[0] = 10 ** rng.uniform(-1, 3) * thinned(rng, n, rng.random())[0]
    return matrix


def weak_links(rng, n):
    return pick(rng, np.eye(n), permutation(rng, n)) + permutation(rng, n) * 10 ** rng.uniform(
        -12, 0, n
    )


def birth_death(rng, n):
    up, down = rng.uniform(0.1, 1, (2, n - 1))
    stay = np.diag(rng.random(n)) * rng.integers(2)
    return np.diag(up, 1) + np.diag(down, -1) * 10 ** rng.uniform(-6, 0) + stay


KINDS = (
    *(dense, sparse, graph, loopless, permutation, near_permutation, periodic, reducible),
    *(nilpotent, jordan, product, badly_scaled, heavy, leslie, weak_links, birth_death),
)


def by_rows(matrix):
    if matrix.shape[0] == matrix.shape[1]:
        matrix = matrix + np.diag(matrix.sum(1) == 0)
    return matrix / matrix.sum(1, keepdims=True)


def stationary_of(rates):
    """By state reduction, which never subtracts. None unless it is positive."""
    rates, pi = rates.copy(), np.ones(len(rates))
    with np.errstate(all="ignore"):
        for k in range(len(rates) - 1, 0, -1):
            rates[:k, k] /= rates[k, :k].sum()
            rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
        for k in range(1, len(rates)):
            pi[k] = pi[:k] @ rates[:k, k]
        pi /= pi.sum()
    return pi if (pi > 1e-30).all() else None


def structured(rng, matrix, structure):
    """A matrix of the structure that resembles `matrix`, and its stationary distribution."""
    n, both = len(matrix), matrix + matrix.T
    if structure in ("general", "symmetric"):
        return matrix if structure == "general" else both, None
    if structure == "metzler":
        shift = pick(rng, 0, rng.random(), rng.random(n), -rng.random()) * matrix.max()
        return matrix - np.diag(pick(rng, shift * np.ones(n), matrix.sum(1))), None
    if structure == "substochastic":
        leaky = by_rows(matrix) * pick(rng, 1, rng.random(), rng.random((n, 1)))
        return pick(rng, leaky, matrix / (matrix.sum(1).max() or 1)), None
    if structure == "laplacian":
        both *= 1 - np.eye(n)
        return np.diag(both.sum(1)) - both, None
    if structure == "reversible_generator":
        chain, pi = structured(rng, matrix, "reversible")
        speed = pick(rng, np.ones(n), 10 ** rng.uniform(-3, 3, n))
        rates = speed[:, None] * chain * (1 - np.eye(n))
        return rates - np.diag(rates.sum(1)), pi / speed / (pi / speed).sum()
    if structure in ("stochastic", "column_stochastic"):
        chain = by_rows(matrix)
        return chain if structure == "stochastic" else chain.T, stationary_of(chain)
    if structure == "generator":
        rates = matrix * (1 - np.eye(n))
        return rates - np.diag(rates.sum(1)), stationary_of(rates)
    if structure == "reversible":
        steep = pick(rng, 1, rng.uniform(0.05, 1)) ** np.linspace(0, min(n, 10), n)
        flow = both * np.outer(steep, steep)
        flow += np.diag(flow.sum(1) == 0)
        return by_rows(flow), flow.sum(1) / flow.sum()
    if rng.random() < 0.5:
        both /= both.sum(1).max() or 1
        chain = both + np.diag(np.maximum(1 - both.sum(1), 0))
        chain = pick(rng, chain, chain @ permutation(rng, n))
    else:
        weights = 10 ** rng.uniform(pick(rng, -1, -16), 0, rng.integers(1, 4))
        chain = sum(weight * permutation(rng, n) for weight in weights / weights.sum())
    return chain if structure == "doubly_stochastic" else (chain + chain.T) / 2, np.full(n, 1 / n)


def solved(rng, structure, n, single, decades):
    """A matrix of a random kind and scale, its spectrum from LAPACK, and its distribution."""
    matrix, pi = structured(rng, pick(rng, *KINDS)(rng, n), structure)
    unit = 1.0
    if not (STRUCTURES[structure].row_sum or STRUCTURES[structure].row_limit):
        matrix = matrix / (np.abs(matrix).max() or 1)
        unit = 2.0 ** round(pick(rng, 0, rng.uniform(-decades, decades)) * np.log2(10))
    if single:  # NumPy would compute in double precision
        matrix = matrix.astype(np.float32)
        return matrix * unit, scipy.linalg.eigvals(matrix) * unit, pi
    return matrix * unit, np.linalg.eigvals(matrix * unit), pi


def prescribed(rng, matrix, structure):
    mask = pick(rng, matrix == 0, *(rng.random(matrix.shape) < p for p in (0.1, 0.5, 0.9, 1)))
    return mask & mask.T if STRUCTURES[structure].symmetric else mask


def partial(rng, spectrum, structure):
    """Some of the eigenvalues, and the least `free_radius` that admits the others."""
    kind = STRUCTURES[structure]
    heights = spectrum.real * (1 - 2 * kind.negated) if kind.unsigned_diagonal else abs(spectrum)
    some = np.isin(spectrum.real, rng.choice(spectrum.real, rng.integers(1, spectrum.size + 1)))
    keep = pick(rng, heights >= rng.choice(heights), some)
    radius = 0 if keep.all() else heights[~keep].max()
    return spectrum[keep], max(-radius, 0) if kind.row_sum == 0 else radius * (
        1 - 2 * kind.unsigned_diagonal
    )


def bounds(rng, matrix):
    """Scalars or arrays that the matrix meets, often with no room to spare."""
    room = pick(rng, 0, 1e-3, 1) * abs(matrix) * rng.random((2, *matrix.shape))
    missing = np.where(rng.random(room.shape) < pick(rng, 0, 0.5), np.inf, 0)
    arrays = {"lower": matrix - room[0] - missing[0], "upper": matrix + room[1] + missing[1]}
    found = pick(rng, arrays, arrays, {"lower": matrix.min(), "upper": matrix.max()})
    return pick(rng, found, {"lower": found["lower"]}, {"upper": found["upper"]})


def linear(rng, matrix):
    weights = rng.normal(size=(3, matrix.size)) * (rng.random((3, matrix.size)) < 3 / matrix.size)
    value = weights @ matrix.ravel()
    return LinearConstraint(weights, pick(rng, value, -np.inf), value)


def eigenvectors(rng, matrix):
    """LAPACK's spectrum, in a random order, and independent vectors of its first few values."""
    unit = 2.0 ** int(np.frexp(abs(matrix).max())[1])
    values, left, right = scipy.linalg.eig(matrix / unit, left=True)
    order = pick(rng, rng.permutation(len(matrix)), np.argsort(-values.real))
    found, first = {}, order[: rng.integers(1, 4)]
    for name, vectors in (("left_eigenvectors", left.conj()), ("right_eigenvectors", right)):
        x = vectors[:, first]
        both = np.c_[x, x.conj()[:, (x.imag != 0).any(0)]]
        independent = both.shape[1] <= len(x) and np.linalg.cond(both) < 1e3
        # Balancing can leave LAPACK's vectors of a badly scaled matrix with a large residual.
        image = (matrix.T if "left" in name else matrix) / unit @ x
        accurate = abs(image - x * values[first]).max() <= 100 * np.spacing(abs(values).max())
        if independent and accurate and rng.random() < 0.8:
            found[name] = x
    return values[order] * unit, found


def problem(rng, structure, n, single=False, decades=0):
    """A matrix, and a spectrum and options for `check` that it satisfies."""
    matrix, spectrum, pi = solved(rng, structure, n, single, decades)
    options = {"structure": structure}
    if rng.random() < 0.4:
        options |= {"fixed_mask": prescribed(rng, matrix, structure), "fixed_values": matrix}
    if pi is not None and rng.random() < 0.5:
        options["stationary"] = pi
    if rng.random() < 0.3:
        options |= bounds(rng, matrix.astype(float))
    if rng.random() < 0.1:
        options["constraints"] = linear(rng, matrix)
    if rng.random() < 0.2 and "fixed_mask" not in options:
        options["pattern"] = matrix != 0
    # A few slow rates say nothing of the matrix's scale, so there is a limit to the others.
    stiff = STRUCTURES[structure].unsigned_diagonal and abs(matrix).max() > (
        1e4 if single else 1e10
    )
    if rng.random() < 0.3 and not stiff:
        spectrum, radius = partial(rng, spectrum, structure)
        options |= {"size": n, "free_radius": radius}
    elif rng.random() < 0.3 and 1e-30 < abs(matrix).max() < 1e30:
        spectrum, vectors = eigenvectors(rng, matrix)
        options |= vectors
    return matrix, spectrum, options


@pytest.mark.filterwarnings("ignore:(lower|upper) goes past 0")
@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_matrix_solves_its_problem(structure):
    rng = np.random.default_rng(0)
    for n in [1, 2, 3, 5, 8, 12] * 10:
        matrix, spectrum, options = problem(rng, structure, n, decades=100)
        result = verify(matrix, spectrum, **options)
        assert result.ok, result
