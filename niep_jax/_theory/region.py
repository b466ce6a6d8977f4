"""Where a single eigenvalue of a nonnegative matrix of order n can lie."""

import cmath
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from niep_jax._result.reasons import Reason
from niep_jax._theory.folds import leader, maybe
from niep_jax._theory.scaled import Scaled, Violation

CANDIDATES = 12
"""How many of the largest complex eigenvalues get the exact test, which runs in Python."""


def wedge(s: Scaled) -> Iterator[Violation]:
    """|Im λ| <= (ρ − Re λ)·cot(π/n) (Dmitriev and Dynkin). A generator has ρ = 0."""
    if s.n < 2 or s.constraints.self_adjoint:
        return
    sine, cosine = math.sin(math.pi / s.n), math.cos(math.pi / s.n)
    miss, re, im = leader(abs(s.im) * sine + (s.re - s.root) * cosine, s.re, s.im)
    if maybe(miss > s.slack):
        margin = s.slack if s.constraints.markov else _uncertainty(s, re, im)
        yield Violation(Reason.OUTSIDE_WEDGE, (s.n, s.root, re, im, miss), miss > margin)


def _uncertainty(s: Scaled, re: Any, im: Any) -> Any:
    """Of an eigenvalue's position relative to the Perron root."""
    return s.slack + s.root_error + s.scatter(re, im) + s.free_scatter(re, im)


def karpelevich(s: Scaled) -> Iterator[Violation]:
    """λ/ρ lies in the region of the eigenvalues of stochastic matrices of order n."""
    if s.n < 3 or s.constraints.self_adjoint:
        return
    # The region holds the regular n-gon, and so the disc inside it.
    suspect = (s.moduli > s.root * math.cos(math.pi / s.n)) & (s.im > s.slack)
    for value in s.values[suspect][np.argsort(-s.moduli[suspect])[:CANDIDATES]].tolist():
        if near_region(value / s.root, s.n, s.slack / s.root):
            continue
        if not near_region(value / s.root, s.n, _uncertainty(s, value.real, value.imag) / s.root):
            limit = s.root * boundary_radius(cmath.phase(value), s.n)
            figures = value.real, value.imag, s.n, s.root, limit, abs(value) - limit
            yield Violation(Reason.KARPELEVICH, figures)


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
