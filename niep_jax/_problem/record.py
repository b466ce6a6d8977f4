"""A `Problem` as named arrays and JSON values, in the caller's form. docs/files.md lists them.

Saved files and pickles hold this record, so that they outlive changes to the classes.
"""

import dataclasses
from typing import Any

import numpy as np

from niep_jax._problem.constraints import Constraints
from niep_jax._problem.labels import Names
from niep_jax._problem.linear import Condition, Eigenvectors, Kind, Product, WeightedSums
from niep_jax._problem.parse_linear import KINDS, near, near_stationary, vector_ranges
from niep_jax._problem.problem import Problem, negative
from niep_jax._problem.region import NO_BOUNDS, Region, leading
from niep_jax._problem.structure import Structure, structure_named

Arrays = dict[str, np.ndarray]

_ENTRIES = {"fixed_mask": "fixed", "fixed_values": "values", "lower": "lower", "upper": "upper"}
_SIDES = ("right", "left")
_SUMS = ("low", "high", "rows", "columns", "weights", "origin", "scales")


def to_record(problem: Problem) -> tuple[dict[str, object], Arrays]:
    """An array that all of a batch share keeps batch axes of length 1."""
    c, batch = problem.constraints, problem.re.ndim - 1
    arrays = {"real": problem.re, "imag": problem.im, "stationary": c.stationary}
    arrays |= {name: getattr(c, field) for name, field in _ENTRIES.items()}
    arrays["within"] = problem.within
    header: dict[str, object] = {"structure": problem.structure.name, "size": problem.n}
    header |= {"irreducible": c.irreducible, "single_precision": problem.single}
    if problem.implied_root:
        header["implied_root"] = True
    if (region := problem.region) is not None:
        if region.is_half_plane if c.unsigned_diagonal else region.is_disc:
            arrays["free_radius"] = np.asarray(
                -region.max_real if c.unsigned_diagonal else region.max_modulus
            )
        else:
            region = region.mirrored() if problem.structure.negated else region
            header["free_region"] = list(region.names)
            arrays |= {f"free_{name}": getattr(region, name) for name in region.names}
    for k, group in enumerate(g for g in c.linear if isinstance(g, WeightedSums)):
        arrays |= {f"constraint{k}_{part}": getattr(group, part) for part in _SUMS}
    for product in (g for g in c.linear if isinstance(g, Product)):
        side = _SIDES[product.from_left]
        if isinstance(product, Eigenvectors):
            arrays |= {f"{side}_basis": product.vectors, f"{side}_image": product.low}
            arrays |= {f"{side}_real": product.re, f"{side}_imag": product.im}
            arrays[f"{side}_vectors"] = product.given
        elif (ranges := product.ranges) is not None:
            arrays["vector_tol"] = ranges.share
            if ranges.stationary:
                pi = ranges.x[..., 0, :, 0]
                arrays["stationary"] = pi / pi.sum(-1, keepdims=True)
            else:
                arrays[f"{side}_vectors"] = ranges.x
    present = {name: _compact(np.asarray(x), batch) for name, x in arrays.items() if x is not None}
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
    within = take("within", re.shape[-1:]) if "within" in left else None
    share = take("vector_tol", ()) if "vector_tol" in left else None
    linear: list[Condition] = []
    for from_left in (preset.transposed, not preset.transposed):
        if (side := _SIDES[from_left]) + "_vectors" not in left:
            continue
        x = take(f"{side}_vectors", (2, n, None))
        ranges = vector_ranges(x, not x[..., 1, :, :].any(), re, im, within, share)
        if share is None or ranges is None:
            basis = take(f"{side}_basis", (n, None))
            image = take(f"{side}_image", basis.shape[-2:])
            a, b = (take(f"{side}_{part}", basis.shape[-1:]) for part in ("real", "imag"))
            own = {"re": a, "im": b, "given": x}
            linear.append(
                Eigenvectors(KINDS[from_left], image, None, basis, from_left, ranges, **own)
            )
        else:
            linear.append(near(ranges, from_left))
    if share is not None and preset.row_sum and "stationary" in given:
        linear.append(near_stationary(given.pop("stationary"), share))
    products = len(linear)
    while (prefix := f"constraint{len(linear) - products}_") + "weights" in left:
        terms = (weights := take(prefix + "weights", (None, None))).shape[-2:]
        low, high = (take(prefix + part, terms[:1]) for part in ("low", "high"))
        where = [take(prefix + part, terms, kinds="i") for part in ("rows", "columns")]
        if any(((index < 0) | (index >= n)).any() for index in where):
            raise ValueError("a constraint names an entry outside the matrix")
        group = WeightedSums(Kind.LINEAR, low, high, where[0], where[1], weights)
        if prefix + "origin" in left:  # older records lack these two
            origin = take(prefix + "origin", (terms[0], 2), kinds="i")
            group = dataclasses.replace(
                group, origin=origin, scales=take(prefix + "scales", terms[:1])
            )
        linear.append(group)
    region = None
    if "free_region" in header:
        names = [name for name in NO_BOUNDS if name in header["free_region"]]
        region = Region(**{name: take(f"free_{name}", ()) for name in names})
        region = region.mirrored() if preset.negated else region
    elif re.shape[-1] < n:
        region = leading(take("free_radius", ()), preset.unsigned_diagonal)
    if left or re.shape[-1] > n:
        raise ValueError(f"{min(left, default='the spectrum')} does not belong to this problem")
    constraints = Constraints.of(preset, n, bool(header["irreducible"]), given, linear)
    single, implied = bool(header["single_precision"]), bool(header.get("implied_root"))
    return Problem(
        re, im, constraints, region, preset, single, labels, within=within, implied_root=implied
    )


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
        if structure.negated and signed and array.dtype != bool and not name.startswith("free_"):
            array = negative(array)
        if structure.transposed and name in _ENTRIES and array.ndim == batch + 2:
            array = array.swapaxes(-1, -2)
        for one, other in swaps:
            name = name.replace(one, other) if one in name else name.replace(other, one)
        turned[name] = array
    return turned
