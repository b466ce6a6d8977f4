"""Why a problem has no solution: a code, a few numbers, and the sentence that they make.

A reason is data, so that it passes through `jax.jit`, indexing and files like any other field.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from niep_jax._problem import words
from niep_jax._problem.arrays import Dense, namespace
from niep_jax._problem.linear import Kind
from niep_jax._problem.problem import Problem
from niep_jax._result.reasons.codes import PHRASES, WITHOUT_FIGURES
from niep_jax._result.reasons.codes import WHATEVER_THE_SPECTRUM as WHATEVER_THE_SPECTRUM
from niep_jax._result.reasons.codes import Form as Form
from niep_jax._result.reasons.codes import Reason as Reason
from niep_jax._result.reasons.conflicts import conflict_sentence

if TYPE_CHECKING:
    from niep_jax._result.solution import Solution

FIGURES = 10
"""A reason's numbers: its `Form`, the scale, a tolerance that would accept the list (or 0), the
bound on the free eigenvalues, and then the six at most that its sentence cites."""


MISSED = (
    *(Kind.SYMMETRY, Kind.BALANCE, Kind.ROW_SUMS, Kind.COLUMN_SUMS, Kind.ROW_LIMITS),
    *(Kind.STATIONARY, Kind.RIGHT_EIGENVECTORS, Kind.LEFT_EIGENVECTORS, Kind.LINEAR),
)
"""An attempt's figures are its `Form`, and then how far it misses each of these."""


class Refutation(NamedTuple):
    """The fields `reason_code` and `reason_figures` of a `Solution`."""

    code: Dense | np.int32
    figures: Dense


def refusal(reason: Reason, *figures: object) -> Refutation:
    """On the host."""
    return Refutation(np.int32(reason), np.array(figures + (0,) * (FIGURES - len(figures)), float))


def missed(problem: Problem, misses: dict[Kind, Dense]) -> Dense:
    """The `reason_figures` of a compiled attempt, from its relative misses of linear conditions."""
    xp, dtype = namespace(misses), problem.re.dtype
    figures = (
        int(Form.TRANSPOSED) * problem.structure.transposed,
        *(misses.get(x, 0) for x in MISSED),
    )
    return xp.asarray([xp.asarray(x, dtype) for x in figures], dtype)


def explain(solution: "Solution", labels: words.Labels = None) -> str:
    """The reason that one refused `Solution` holds."""
    pickled = vars(solution).get("_reason")  # version 0.1 kept a sentence, and no figures
    return pickled or sentence(solution.reason_code, np.asarray(solution.reason_figures), labels)


def sentence(code: Dense | np.int32, figures: Dense, labels: words.Labels = None) -> str:
    """In the caller's orientation and sign. The figures are those of the standard form."""
    flags, scale, tol, radius, *own = figures.tolist()
    form = Form(int(flags))
    if not 0 < int(code) < len(Reason) or not scale:
        return WITHOUT_FIGURES[int(code) if int(code) < len(WITHOUT_FIGURES) else 0]
    if code == Reason.CONFLICT:
        return conflict_sentence(figures.tolist(), labels)
    bound = words.setting("free_radius", radius * scale + 0.0, ".6g")
    template, negated = Reason(int(code)).template, Form.NEGATED in form
    for name, phrase in PHRASES.items():
        template = template.replace(name, phrase)
    text = template.format(
        *(_Figure(own[i:], form, scale, labels) for i in range(len(own))),
        free=_If(Form.PARTIAL in form),
        partial=_If(form & (Form.PARTIAL | Form.RANGED)),
        negated=_If(negated),
        standard=_If(not negated),
        generator="Laplacian" if negated else "generator",
        nonpositive="are >= 0" if negated else "have real part <= 0",
        entries="bounds on the entries" if Form.BOUNDED in form else "prescribed entries",
        radius=words.option("free_region") if Form.REGION in form else bound,
        irreducible=words.setting("irreducible", True),
        stochastic=words.setting("structure", "stochastic"),
        **{name: words.option(name) for name in ("stationary", "constraints")},
    )
    if Form.RANGED in form and int(code) not in WHATEVER_THE_SPECTRUM:
        text += f". That is with each value moved as far as {words.option('within')} allows"
    hint = f" If the list was rounded, {words.setting('tol', tol, '.0e')} would accept it."
    return f"{text}.{hint if tol else ''}"


def quantity(value: complex, scale: float, degree: int = 1) -> str:
    """value·scale^degree, for a value of that degree in the eigenvalues over `scale`."""
    if abs(value) < 1e-14 and degree == 1:
        return "0"
    if abs(degree * math.log10(scale)) > 300 and degree > 1:
        return f"{value.real:.6g}·({scale:.6g})^{degree}"
    real, imag = (float(part) * scale**degree + 0.0 for part in (value.real, value.imag))
    return f"{real:.6g}{imag:+.6g}j" if abs(imag) > 1e-14 * abs(real) else f"{real:.6g}"


class _If(int):
    def __format__(self, text: str) -> str:
        return text if self else ""


class _Figure(NamedTuple):
    """The first of `numbers`. A complex value, a position and a path take the second as well."""

    numbers: Sequence[float]
    form: Form
    scale: float
    labels: words.Labels

    def __format__(self, spec: str) -> str:
        negated, transposed = Form.NEGATED in self.form, Form.TRANSPOSED in self.form
        x, sign = self.numbers[0], -1 if negated else 1
        choices = {
            "end": ("least", "most", False),
            "side": ("least", "most", negated),
            "rank": ("largest", "smallest", negated),
            "line": ("row", "column", transposed),
            "hand": ("right", "left", transposed),
        }
        if spec in choices:
            first, second, swapped = choices[spec]
            return second if bool(x) != swapped else first
        if spec in ("position", "path"):
            i, j = (int(k) for k in self.numbers[:2][:: -1 if transposed else 1])
            ends = (words.position(k, self.labels) for k in (i, j))
            return words.entry(i, j, self.labels) if spec == "position" else " to ".join(ends)
        if spec in ("value", "complex"):  # over the scale, and with the matrix's sign
            return quantity(sign * complex(*self.numbers[: 1 + (spec == "complex")]), self.scale)
        if spec.startswith("size"):  # over that power of the scale
            return quantity(x, self.scale, int(spec[4:] or 1))
        if spec.startswith("if"):
            return spec[2:] if x else ""
        if spec == "node":
            return words.position(int(x), self.labels)
        return str(int(x)) if spec == "d" else f"{(sign if spec == 'entry' else 1) * x + 0.0:.6g}"
