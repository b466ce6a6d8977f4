"""How far a list may miss a condition before that counts as proof.

Two things excuse a miss. The caller's `tol` lets the list move by tol·‖λ‖₂. And a computed list is
the exact spectrum of A + E for a tiny E, which barely changes the power sums but can scatter a
k-fold defective eigenvalue over a ring of radius ‖E‖^(1/k).
"""

NOISE = {False: 1e-13, True: 3e-6}
"""‖E‖ over ‖λ‖₂, by whether the list is single precision: tens to hundreds of roundings."""

ROUNDING = {False: 1e-14, True: 3e-7}
"""How far, over ‖λ‖₂, a list may be from the hypotheses of a theorem that provides a matrix."""

UNBALANCING = {False: 1e3, True: 10.0}
"""The factor on `NOISE` for a generator: with rates over many decades, LAPACK's 0 is worse."""

STIFFNESS = {False: 1e6, True: 1e3}
"""How much faster than the rates given a generator's others may be. Its noise grows with them."""

FASTEST = {False: 1e8, True: 1e4}
"""The rate that free eigenvalues may always reach: a computed 0 gives no scale of its own."""

WIDER = 2.0
"""The factor on all margins under a trace, so that the host refuses whatever the screen does."""

LARGEST_TOL = 4.0
"""A tolerance beyond this excuses nothing more, and its powers could overflow."""

NEIGHBOURHOOD = 1.5
"""Eigenvalues closer than this, over ρ, may belong to one ring: its radius stays below ρ."""

COUPLING = 8.0
"""The entries, over ρ, that may link the copies in a Jordan block after LAPACK's balancing."""

CLOSE = 0.25
"""Only eigenvalues closer than this, over ρ, may share a Jordan block with `COUPLING`."""

STEEP = 0.03
"""How far off the axis, over ρ, free eigenvalues may push a reversible chain's eigenvalue."""

RING_ORDER = 10
"""From this order on, a chain of strong links can scatter into a ring as large as the spectrum."""

RING_SPACING = 0.8
"""Each value on such a ring has two others this near, over ρ."""

SUM_SLACK = {False: 1e-10, True: 2e-6}
"""Rounding in a sum of prescribed entries, by whether they could be single precision."""

FLOW_SLACK = 1e-6
"""Rounding in the flows π_i·C_ij, over the largest π_i. π may have been single precision."""

VECTOR_SLACK = {False: 1e-6, True: 1e-3}
"""‖C x − λ x‖ over ρ for a unit eigenvector, which may have been single precision by itself."""

LEVEL_GAP = 1e-4
"""Stationary probabilities that differ by more than this, over the largest, are distinct."""


def growth(n: int) -> float:
    """The norm over ρ allowed for a balanced matrix of order n, so that ‖A^k‖ <= (growth·ρ)^k.

    LAPACK's balancing evens out a short chain of one-way links, but not the middle of a long one.
    """
    return min(3 * max(1, n / 6) ** 3, 1e3)


def real_split(single: bool, n: int) -> float:
    """How far, over ρ, rounding can move an eigenvalue while the list stays real."""
    return min((COUPLING * growth(n) ** 2 * NOISE[single] * n**0.5) ** (1 / 3), 0.15)
