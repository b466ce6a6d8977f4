"""Where a single eigenvalue of a nonnegative matrix of order n can lie."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from niep_jax._problem.arrays import Real
from niep_jax._result.reasons import Reason
from niep_jax._theory.folds import maybe
from niep_jax._theory.scaled import Extreme, Scaled, Violation

CANDIDATES = 12
"""How many of the largest complex eigenvalues get the exact test, which runs in Python."""


def wedge(s: Scaled) -> Iterator[Violation]:
    """|Im λ| <= (ρ − Re λ)·cot(π/n) (Dmitriev and Dynkin). A generator has ρ = 0."""
    if s.n < 2 or s.constraints.self_adjoint:
        return
    outward, re, im = s.extreme(Extreme.OUTERMOST)
    if maybe((miss := outward - s.root * math.cos(math.pi / s.n)) > s.slack):
        margin: Real = s.slack
        if not s.constraints.markov:
            margin = _uncertainty(s, re, im, s.scatters[Extreme.OUTERMOST.value])
        yield Violation(Reason.OUTSIDE_WEDGE, (s.n, s.root, re, im, miss), miss > margin)


def _uncertainty(s: Scaled, re: Real, im: Real, scatter: Real) -> Real:
    """Of an eigenvalue's position relative to the Perron root."""
    return s.slack + s.root_error + scatter + s.free_scatter(re, im)


def karpelevich(s: Scaled) -> Iterator[Violation]:
    """λ/ρ lies in the region of the eigenvalues of stochastic matrices of order n."""
    if s.n < 3 or s.constraints.self_adjoint or s.root == 0:
        return
    # The region holds the regular n-gon, and so the disc inside it.
    suspect = (s.moduli > s.root * math.cos(math.pi / s.n)) & (s.im > s.slack)
    for k in np.flatnonzero(suspect)[np.argsort(-s.moduli[suspect])[:CANDIDATES]]:
        value, moved = complex(s.values[k]), 0 if s.radii is None else float(s.radii[k])
        re, im, root = value.real, value.imag, float(s.root)
        if near_region(value / root, s.n, (moved + float(s.slack)) / root):
            continue
        margin = moved + float(_uncertainty(s, re, im, s.scatter(re, im)))
        if not near_region(value / root, s.n, margin / root):
            limit = root * boundary_radius(cmath.phase(value), s.n)
            yield Violation(Reason.KARPELEVICH, (re, im, s.n, root, limit, abs(value) - limit))


def near_region(value: complex, n: int, margin: float) -> bool:
    """False only if no point within `margin` of `value`, in the upper half plane, is inside."""
    if margin >= value.imag:
        return True
    angle, width = cmath.phase(value), math.asin(margin / abs(value))
    if farey_neighbours(angle - width, n) != farey_neighbours(angle + width, n):
        return True  # a root of unity, and the ray to it, is within reach
    # Each arc sags between its ends, so it is furthest out at an end of the interval.
    return any(_inside(abs(value) - margin, a, n) for a in (angle - width, angle + width))


def boundary_radius(angle: float, n: int) -> float:
    low, high = 0.0, 1.0
    while high - low > 1e-14:
        middle = (low + high) / 2
        low, high = (middle, high) if _inside(middle, angle, n) else (low, middle)
    return low


def _inside(radius: float, angle: float, n: int) -> bool:
    """The arc between the Farey neighbours p/q and r/s, q < s, has Ito's equation
    t^s·(t^q − β)^d = (1 − β)^d·t^(qd) with d = ⌊n/q⌋ and β in [0, 1].

    Its d-th root is 1 = β·t^(−q) + (1 − β)·t^(−s/d): the point 1 is on the segment between two
    powers of t. In polar form that is the equality below, whose left side grows with the radius.
    """
    (q, p), (s, r) = sorted(farey_neighbours(angle, n))
    d = n // q
    a, b = abs(q * angle - math.tau * p), abs(s * angle - math.tau * r) / d
    return bool(radius ** (s / d) * math.sin(a) + radius**q * math.sin(b) <= math.sin(a + b))


def farey_neighbours(angle: float, n: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """(denominator, numerator) of the fractions of a turn, of order n, on each side of `angle`."""
    top, bottom = (angle / math.tau).as_integer_ratio()
    (q0, p0), (q1, p1) = (1, 0), (0, 1)
    while bottom and q0 + (top // bottom) * q1 <= n:
        whole = top // bottom
        (q0, p0), (q1, p1) = (q1, p1), (q0 + whole * q1, p0 + whole * p1)
        top, bottom = bottom, top - whole * bottom
    steps = (n - q0) // q1
    return (q1, p1), (q0 + steps * q1, p0 + steps * p1)
