"""A `Problem` as named arrays and JSON values, in the caller's form. docs/files.md lists them.

Saved files and pickles hold this record, so that they outlive changes to the classes.
"""

from typing import Any

import numpy as np

from niep_jax._problem.constraints import Constraints
from niep_jax._problem.labels import Names
from niep_jax._problem.linear import Condition, Eigenvectors, Kind, WeightedSums
from niep_jax._problem.problem import Problem, negative
from niep_jax._problem.region import leading
from niep_jax._problem.structure import Structure, structure_named

Arrays = dict[str, np.ndarray]

_ENTRIES = {"fixed_mask": "fixed", "fixed_values": "values", "lower": "lower", "upper": "upper"}
_SIDES = {"right": Kind.RIGHT_EIGENVECTORS, "left": Kind.LEFT_EIGENVECTORS}
_SUMS = ("low", "high", "rows", "columns", "weights")


def to_record(problem: Problem) -> tuple[dict[str, object], Arrays]:
    """An array that all of a batch share keeps batch axes of length 1."""
    c, batch = problem.constraints, problem.re.ndim - 1
    arrays = {"real": problem.re, "imag": problem.im, "stationary": c.stationary}
    arrays |= {name: getattr(c, field) for name, field in _ENTRIES.items()}
    if problem.region is not None:
        arrays["free_radius"] = np.asarray(
            -problem.region.max_real if c.unsigned_diagonal else problem.region.max_modulus
        )
    for k, group in enumerate(g for g in c.linear if isinstance(g, WeightedSums)):
        arrays |= {f"constraint{k}_{part}": getattr(group, part) for part in _SUMS}
    for side, kind in _SIDES.items():
        for product in (g for g in c.linear if isinstance(g, Eigenvectors) and g.kind == kind):
            arrays |= {f"{side}_basis": product.vectors, f"{side}_image": product.low}
            arrays |= {f"{side}_real": product.re, f"{side}_imag": product.im}
            arrays[f"{side}_vectors"] = product.given
    present = {name: _compact(np.asarray(x), batch) for name, x in arrays.items() if x is not None}
    header = {"structure": problem.structure.name, "size": problem.n}
    header |= {"irreducible": c.irreducible, "single_precision": problem.single}
    return header, _turned(present, problem.structure, batch)


def from_record(
    header: dict[str, Any], arrays: Arrays, shape: tuple[int, ...], labels: Names | None
) -> Problem:
    """`shape` is the batch's. A record that is not whole raises a KeyError or a ValueError."""
    preset, n = structure_named(header["structure"]), header["size"]
    left = _turned(arrays, preset, len(shape))

    def take(name: str, *forms: tuple[int | None, ...], kinds: str = "f") -> np.ndarray:
        """The array, which must have one of these shapes. None is any length."""
        own = (array := left.pop(name)).shape[len(shape) :]
        if array.dtype.kind not in kinds or not any(_fits(own, form) for form in forms):
            raise ValueError(f"{name} has the wrong shape or type")
        return np.broadcast_to(array, (*shape, *own)) if shape else array

    re = take("real", (None,))
    im = take("imag", re.shape[-1:])
    given = {}
    if "fixed_mask" in left:
        given["fixed"] = take("fixed_mask", (n, n), kinds="b")
        given["values"] = take("fixed_values", (n, n))
    given |= {side: take(side, (), (n, n)) for side in ("lower", "upper") if side in left}
    if "stationary" in left:
        given["stationary"] = take("stationary", (n,))
    linear: list[Condition] = []
    for side in sorted(_SIDES, reverse=not preset.transposed):
        if f"{side}_basis" in left:
            basis = take(f"{side}_basis", (n, None))
            image = take(f"{side}_image", basis.shape[-2:])
            a, b = (take(f"{side}_{part}", basis.shape[-1:]) for part in ("real", "imag"))
            own = {"re": a, "im": b, "given": take(f"{side}_vectors", (2, n, None))}
            linear.append(Eigenvectors(_SIDES[side], image, None, basis, side == "left", **own))
    products = len(linear)
    while (prefix := f"constraint{len(linear) - products}_") + "weights" in left:
        terms = (weights := take(prefix + "weights", (None, None))).shape[-2:]
        low, high = (take(prefix + part, terms[:1]) for part in ("low", "high"))
        where = [take(prefix + part, terms, kinds="i") for part in ("rows", "columns")]
        if any(((index < 0) | (index >= n)).any() for index in where):
            raise ValueError("a constraint names an entry outside the matrix")
        linear.append(WeightedSums(Kind.LINEAR, low, high, where[0], where[1], weights))
    region = None
    if re.shape[-1] < n:
        region = leading(take("free_radius", ()), preset.unsigned_diagonal)
    if left or re.shape[-1] > n:
        raise ValueError(f"{min(left, default='the spectrum')} does not belong to this problem")
    constraints = Constraints.of(preset, n, bool(header["irreducible"]), given, linear)
    return Problem(re, im, constraints, region, preset, bool(header["single_precision"]), labels)


def _fits(shape: tuple[int, ...], form: tuple[int | None, ...]) -> bool:
    return len(shape) == len(form) and all(b in (None, a) for a, b in zip(shape, form, strict=True))


def _compact(array: np.ndarray, batch: int) -> np.ndarray:
    return array[(*(slice(None if step else 1) for step in array.strides[:batch]), ...)]


def _turned(arrays: Arrays, structure: Structure, batch: int) -> Arrays:
    """From the standard form to the caller's, or back."""
    swaps = [("right_", "left_"), ("_rows", "_columns")] if structure.transposed else []
    swaps += [("lower", "upper")] if structure.negated else []
    turned = {}
    for name, array in arrays.items():
        signed = name in _ENTRIES or name.endswith(("real", "imag", "_image", "_weights"))
        if structure.negated and signed and array.dtype != bool:
            array = negative(array)
        if structure.transposed and name in _ENTRIES and array.ndim == batch + 2:
            array = array.swapaxes(-1, -2)
        for one, other in swaps:
            name = name.replace(one, other) if one in name else name.replace(other, one)
        turned[name] = array
    return turned
