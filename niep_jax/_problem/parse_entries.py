"""Parses what is asked of single entries: prescribed values, a pattern and bounds."""

from collections.abc import Mapping, Sequence

import numpy as np

from niep_jax._problem import words
from niep_jax._problem.arrays import Dense, is_traced, namespace
from niep_jax._problem.numbers import as_numbers, reject
from niep_jax._problem.problem import reorient
from niep_jax._problem.structure import Structure


def entry_constraints(
    options: Mapping[str, object],
    preset: Structure,
    n: int,
    labels: words.Labels,
    graphs: Sequence[str] = (),
) -> dict[str, Dense]:
    """`fixed`, `values`, `lower` and `upper` of `Constraints`, in standard form.

    `graphs` names the bounds that came as graphs.
    """
    if graphs and preset.row_sum == 0:
        options = {**options, **_bounds_on_weights(options, graphs, preset.negated)}
    return _Entries(preset, n, labels).parse(options)


def _bounds_on_weights(
    options: Mapping[str, object], graphs: Sequence[str], negated: bool
) -> dict[str, object]:
    """A graph bounds the weights behind a Laplacian or a generator, and not its diagonal."""
    found: dict[str, object] = {}
    for name in graphs:
        if (weights := np.asarray(options[name])).min(initial=0) < 0:  # then they are entries
            continue
        side = "lower" if (name == "lower") != negated else "upper"
        if side not in graphs and options[side] is not None:
            raise ValueError(
                f"A graph as {name} bounds a Laplacian's weights, but a number or an array as "
                f"{side} bounds its entries, which are their negatives. Give both in one way."
            )
        found.setdefault(name, None)
        loops = np.eye(len(weights), dtype=bool)
        found[side] = np.where(loops, -SIDES[side] * np.inf, 0 - weights if negated else weights)
    return found


class _Entries:
    """Works in the caller's form until the end, so that errors name the caller's entries."""

    def __init__(self, preset: Structure, n: int, labels: words.Labels) -> None:
        self.preset, self.n, self.labels = preset, n, labels

    def reject(self, bad: Dense, array: Dense, name: str, rule: str) -> None:
        reject(bad, array, name, rule, self.labels)

    def parse(self, options: Mapping[str, object]) -> dict[str, Dense]:
        fixed, values = self.prescribed(options["fixed_mask"], options["fixed_values"])
        if options["pattern"] is not None:
            absent = ~self.pattern(options["pattern"])
            if fixed is None or values is None:
                fixed, values = absent, np.zeros(absent.shape)
            elif is_traced(stray := absent & (values != 0)):  # so that `well_formed` fails
                values = namespace(stray).where(stray, np.nan, values)
            else:
                self.reject(stray, values, "fixed_values", "pattern has no such edge")
            fixed = fixed | absent
        lower, upper = (self.bound(options[name], name, fixed, values) for name in SIDES)
        if lower is not None and upper is not None:
            self.require_order(lower, upper, fixed)
        if self.preset.negated:
            lower, upper = upper, lower
        found = {"fixed": fixed, "values": values, "lower": lower, "upper": upper}
        return self.tightened(
            {k: reorient(self.preset, x) for k, x in found.items() if x is not None}
        )

    def signed(self, like: Dense) -> Dense:
        """Marks the entries whose sign the structure fixes."""
        return (
            ~namespace(like).eye(self.n, dtype=bool)
            if self.preset.unsigned_diagonal
            else np.array(True)
        )

    def wrong_sign(self, array: Dense) -> tuple[Dense, str]:
        if self.preset.negated:
            return array > 0, "a Laplacian's entries off the diagonal cannot be positive"
        return array < 0, "entries cannot be negative"

    def matrix(self, value: object, name: str, scalar: bool = False) -> Dense:
        array, shape = as_numbers(value, name, "biuf"), (self.n, self.n)
        if array.shape != shape and not (scalar and array.ndim == 0):
            forms = f"be a scalar or of shape {shape}" if scalar else f"have shape {shape}"
            square = array.ndim == 2 and array.shape[0] == array.shape[1]
            hint = words.size_hint(array.shape, self.n) if square else ""
            raise ValueError(f"{words.option(name)} must {forms}, not {array.shape}.{hint}")
        return array

    def require_symmetric(self, marks: Dense, name: str, what: str) -> None:
        if self.preset.symmetric:
            rule = f"its mirror image is not: {self.preset.name} needs a symmetric {what}"
            self.reject(marks & ~marks.T, marks, name, rule)

    def prescribed(self, given: object, numbers: object) -> tuple[Dense, Dense] | tuple[None, None]:
        values = self.matrix(numbers, "fixed_values", scalar=True)
        if given is None:
            if values.ndim or (not is_traced(values) and values != 0):
                raise ValueError(
                    "fixed_values needs fixed_mask, to say which entries are prescribed."
                )
            return None, None
        mask = self.matrix(given, "fixed_mask")
        if mask.dtype != bool:
            if is_traced(mask):
                raise TypeError(f"fixed_mask must hold booleans, not {mask.dtype}.")
            self.reject((mask != 0) & (mask != 1), mask, "fixed_mask", "it must be True or False")
        mask = mask != np.False_  # a copy, since the solution keeps its problem
        self.require_symmetric(mask, "fixed_mask", "mask")
        values = namespace(mask, values).where(mask, _floats(values), 0)
        if is_traced(values):
            return mask, values
        name = "fixed_values"
        self.reject(~np.isfinite(values), values, name, "prescribed entries must be finite")
        wrong, rule = self.wrong_sign(values)
        self.reject(wrong & self.signed(values), values, name, rule)
        if self.preset.symmetric:
            rule = f"its mirror image differs: {self.preset.name} needs symmetric values"
            self.reject(values != values.T, values, name, rule)
        return mask, values

    def pattern(self, pattern: object) -> Dense:
        """Marks the entries that may be nonzero."""
        array = as_numbers(pattern, "pattern", "biuf")
        if array.ndim == 2 and array.shape[0] == array.shape[1] > self.n:
            raise ValueError(
                f"{words.option('pattern')} has {len(array)} nodes, but the order is {self.n}."
                + words.size_hint(array.shape, self.n)
            )
        array = self.matrix(array, "pattern")
        self.reject(array != array, array, "pattern", "it must say yes or no")
        edges = array != 0
        if self.preset.symmetric and hasattr(pattern, "toarray"):  # a lone stored zero is no edge
            edges &= edges.T | (pattern.toarray() != 0)
        self.require_symmetric(edges, "pattern", "pattern")
        return edges | ~self.signed(edges) if self.preset.row_sum == 0 else edges

    def bound(
        self, bound: object, name: str, fixed: Dense | None, values: Dense | None
    ) -> Dense | None:
        if bound is None:
            return None
        bound, side = _floats(self.matrix(bound, name, scalar=True)), SIDES[name]
        self.reject(~(side * bound < np.inf), bound, name, "no number meets that bound")
        if (side > 0) == self.preset.negated:  # the side that can contradict the structure's sign
            wrong, rule = self.wrong_sign(bound)
            self.reject(wrong & self.signed(bound) if bound.ndim else wrong, bound, name, rule)
        if bound.ndim and fixed is not None and values is not None:
            outside = fixed & (side * (values - bound) < 0)
            rule = "that entry is prescribed, or outside the pattern, with a value beyond it"
            self.reject(outside, bound, name, rule)
            if is_traced(outside):
                bound = namespace(outside).where(outside.any(), np.nan, bound)
        if self.preset.symmetric and bound.ndim:  # an entry is bound by its mirror image too
            bound = side * namespace(bound).maximum(side * bound, side * bound.T)
        return bound

    def require_order(self, lower: Dense, upper: Dense, fixed: Dense | None) -> None:
        crossed = lower > upper
        if lower.ndim != upper.ndim:  # one is a scalar, which spares some entries
            crossed = crossed & self.signed(crossed) & (True if fixed is None else ~fixed)
        if lower.ndim >= upper.ndim:
            self.reject(crossed, lower, "lower", f"{words.option('upper')} is less there")
        self.reject(crossed, upper, "upper", f"{words.option('lower')} is more there")

    def tightened(self, found: dict[str, Dense]) -> dict[str, Dense]:
        """Raises the lower bound to the structure's own, and drops bounds that say nothing."""
        if (lower := found.get("lower")) is not None:
            xp = namespace(lower)
            floor = xp.where(self.signed(lower), 0, -np.inf) if lower.ndim else 0
            floor = xp.asarray(floor, lower.dtype)
            found["lower"] = xp.where(lower < floor, floor, lower)
            if not is_traced(lower):
                self.warn_of_signs(lower, floor, found.get("upper"))
                if np.all(lower <= floor):
                    del found["lower"]
        upper = found.get("upper")
        if upper is not None and not is_traced(upper) and np.all(upper == np.inf):
            del found["upper"]
        return found

    def warn_of_signs(self, lower: Dense, floor: Dense, upper: Dense | None) -> None:
        """Warns if the bounds ask for negative entries. A band that dips below 0 does not."""
        negative, band = lower < floor, lower.ndim and upper is not None and upper.ndim
        ignored = not band and np.all(lower <= floor) and np.any(negative & np.isfinite(lower))
        if upper is not None and not is_traced(upper):
            ignored |= np.any(negative & (upper <= 0) & self.signed(lower))
        if ignored:
            name = words.option("upper" if self.preset.negated else "lower")
            words.warn(
                f"{name} goes past 0, but {self.wrong_sign(lower)[1]}, so 0 is the bound there."
            )


SIDES = {"lower": 1, "upper": -1}


def _floats(array: Dense) -> Dense:
    """In double precision, unless it is traced and floating already."""
    return array if is_traced(array) and array.dtype.kind == "f" else array.astype(float)
