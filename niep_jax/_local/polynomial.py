"""Two ways to state a whole spectrum that stay smooth where eigenvalues are defective."""

import numpy as np

from niep_jax._local.equations import Equations, Evaluation, Measured, SpectralRows
from niep_jax._local.unknowns import Unknowns
from niep_jax._problem.arrays import Dense, matmul


class PowerSums(Equations):
    """tr(Sᵏ) = Σλᵏ for k = 1 … n, about the mean eigenvalue. The gradient is k·(Sᵏ⁻¹)ᵀ."""

    def __init__(self, unknowns: Unknowns, re: Dense, im: Dense) -> None:
        super().__init__(unknowns)
        xp, self.mean = self.xp, re.mean()
        reach = xp.hypot(re - self.mean, im).max()
        self.k, self.reach = xp.arange(1, unknowns.n + 1, dtype=re.dtype), xp.where(reach, reach, 1)
        moduli, angles = xp.hypot(re - self.mean, im) / self.reach, xp.arctan2(im, re - self.mean)
        k = self.k[None, :]
        self.wanted = (moduli[:, None] ** k * xp.cos(angles[:, None] * k)).sum(axis=0)

    def measure(self, x: Dense, last: Evaluation | None) -> Measured:
        xp, n = self.xp, self.unknowns.n
        identity = xp.eye(n, dtype=x.dtype)
        s = (self.unknowns.similar(x).mT - self.mean * identity) / self.reach
        powers = xp.stack([xp.broadcast_to(identity, s.shape), s], -3)
        while (count := powers.shape[-3]) <= n:  # each round doubles the highest power
            higher = matmul(powers[..., 1 : n + 2 - count, :, :], powers[..., -1:, :, :])
            powers = xp.concatenate([powers, higher], -3)
        miss = (xp.trace(powers, 0, -2, -1)[..., 1:] - self.wanted) * self.reach / self.k
        return x, miss, 0.0, (miss, powers[..., :n, :, :])

    def spectral_rows(self, at: Evaluation) -> SpectralRows:
        return self.unknowns.gradient(at.data[1]), at.data[0], 0.0


class SchurForm(Equations):
    """M = QᵀSQ is quasi-triangular, with given diagonal blocks. It takes one start at a time.

    The n(n − 1)/2 unknowns after those of the matrix turn Q by a Cayley transform, and are reset to
    0 at each point.
    """

    def __init__(
        self, unknowns: Unknowns, q: np.ndarray, roots: np.ndarray, noise: float, depth: int | None
    ) -> None:
        """`roots` has one value for each block, of a pair the upper one. With a `depth`, adjacent
        roots within `noise` of each other form Jordan blocks of at most that order."""
        super().__init__(unknowns)
        n, width = unknowns.n, np.where(roots.imag > 0, 2, 1)
        block = np.repeat(np.arange(roots.size), width)
        zero = block[:, None] > block
        if depth is not None:  # a run is cut into `depth` parts, each a multiple of the identity
            starts = np.append(True, np.abs(np.diff(roots)) > noise)
            run = np.cumsum(starts) - 1
            place = np.arange(roots.size) - np.flatnonzero(starts)[run]
            part = (run * depth + place * depth // np.bincount(run)[run])[block]
            zero |= (part[:, None] == part) & (block[:, None] != block)
        self.q, self.turns = q, np.tril_indices(n, -1)
        self.pairs, self.heights = (np.cumsum(width) - width)[width == 2], roots.imag[width == 2]
        # Gradients in M of the linear equations: an entry vanishes, or a block has a mean diagonal.
        down, across = np.nonzero(zero)
        self.linear = np.zeros((down.size + roots.size, n, n))
        self.linear[np.arange(down.size), down, across] = 1
        self.linear[down.size + block, np.arange(n), np.arange(n)] = 1 / width[block]
        self.wanted = np.append(np.zeros(down.size), roots.real)

    def measure(self, x: Dense, last: Evaluation | None) -> Measured:
        n, size = self.unknowns.n, self.unknowns.size
        turn = np.zeros((n, n))
        turn[self.turns] = x[size:] / 2
        turn -= turn.T
        q = self.q if last is None else last.data[2]
        q = q @ np.linalg.solve(np.eye(n) - turn, np.eye(n) + turn)
        m = q.T @ self.unknowns.similar(x) @ q
        _, _, k, length = self._blocks(m)
        miss = np.append(self.linear.reshape(-1, n * n) @ m.ravel() - self.wanted, abs(k) - length)
        return np.append(x[:size], 0 * x[size:]), miss, 0.0, (miss, m, q)

    def _blocks(self, m: np.ndarray) -> tuple[np.ndarray, ...]:
        """A block [[a + p, s + k], [s − k, a − p]] has the roots a ± ib if k² = b² + p² + s²."""
        i, j = self.pairs, self.pairs + 1
        p, s, k = (m[i, i] - m[j, j]) / 2, (m[i, j] + m[j, i]) / 2, (m[i, j] - m[j, i]) / 2
        return p, s, k, np.sqrt(self.heights**2 + p * p + s * s)

    def spectral_rows(self, at: Evaluation) -> SpectralRows:
        (miss, m, q), (u, v), i, j = at.data, self.turns, self.pairs, self.pairs + 1
        p, s, k, length = self._blocks(m)
        curved, pair, sign = np.zeros((i.size, *m.shape)), np.arange(i.size), np.copysign(1, k)
        curved[pair, i, i], curved[pair, j, j] = -p / length, p / length
        curved[pair, i, j], curved[pair, j, i] = sign - s / length, -sign - s / length
        gradient = np.concatenate([self.linear, curved / 2])
        spin = m.T @ gradient - gradient @ m.T  # a turn K changes M by M K − K M
        entries = self.unknowns.gradient(q @ gradient @ q.T)
        return np.hstack([entries, spin[:, u, v] - spin[:, v, u]]), miss, 0.0
