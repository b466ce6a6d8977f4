"""Parses where eigenvalues may lie: `within`, `free_radius` and `free_region`."""

from collections.abc import Mapping

import jax
import numpy as np

from niep_jax._problem import words
from niep_jax._problem.arrays import Dense, Either, available, is_traced, namespace
from niep_jax._problem.conjugates import conjugate_slack, partners
from niep_jax._problem.labels import is_graph
from niep_jax._problem.matching import assign, squared_distances
from niep_jax._problem.numbers import as_numbers, reject
from niep_jax._problem.region import NO_BOUNDS, Region, leading
from niep_jax._problem.structure import Structure


def _reals(value: object, name: str, dtype: np.dtype, kinds: str = "iuf") -> Dense:
    array = as_numbers(value, name, kinds)
    return array.astype(available(dtype, array))


def tolerance(value: object, name: str, dtype: np.dtype, count: int = 0) -> Dense | None:
    """One number, or `count` of them. None if they are known to be 0; NaN if traced and wrong."""
    if value is None:
        return None
    array = _reals(value, name, dtype)
    if array.shape not in ((), (count,) if count else ()):
        more = f", or one for each of the {count} eigenvalues given" if count else ""
        raise ValueError(
            f"{words.option(name)} must be one number{more}, not of shape {array.shape}."
        )
    usable = (array >= 0) & (array < np.inf)
    reject(~usable, array, name, "a tolerance must be finite and not negative")
    if not is_traced(array) and not array.any():
        return None
    return namespace(array).where(usable, array, np.nan)


def asked_region(
    options: Mapping[str, object], preset: Structure, dtype: np.dtype
) -> Region | None:
    """In standard form, or None if the caller set none."""
    names = [name for name in ("free_radius", "free_region") if options[name] is not None]
    if not names:
        return None
    if len(names) > 1:
        short, full = map(words.option, names)
        raise ValueError(f"{short} is a short form of {full}: give one of them.")
    if options["size"] is None:
        raise ValueError(
            f"{words.option(names[0])} bounds the eigenvalues that are not given, so it needs "
            f"{words.option('size')}."
        )
    if names == ["free_region"]:
        region = _checked(options["free_region"], preset, dtype)
        return region.mirrored() if preset.negated else region
    radius = _reals(options["free_radius"], "free_radius", dtype)
    if radius.ndim:
        raise ValueError(f"free_radius must be a scalar, not of shape {radius.shape}.")
    xp = namespace(radius)
    usable = xp.isfinite(radius) & ((radius >= 0) | preset.unsigned_diagonal)
    reject(~usable, radius, "free_radius", "it must be in [0, inf)")
    if preset.row_sum == 0:  # no real part is positive, so 2 and −2 name one bound
        radius = xp.abs(radius)
    return leading(xp.where(usable, radius, np.nan), preset.unsigned_diagonal)


def _checked(given: object, preset: Structure, dtype: np.dtype) -> Region:
    option = words.option("free_region")
    if not isinstance(given, Region):
        raise TypeError(f"{option} must be a niep_jax.Region, not {given!r:.60}.")
    bounds = {}
    for name in given.names:
        bound = _reals(getattr(given, name), f"free_region.{name}", dtype)
        if bound.ndim:
            raise ValueError(f"{name} of {option} must be a scalar, not of shape {bound.shape}.")
        if not is_traced(bound) and not bound >= (-np.inf if name.endswith("real") else 0):
            raise ValueError(f"{option} is empty or has no meaning: its {name} is {bound}.")
        if is_traced(bound) or bound != NO_BOUNDS[name]:
            bounds[name] = bound
    region = Region(**bounds)
    if not is_traced(region):
        stated = ", ".join(f"{name}={bound:g}" for name, bound in bounds.items())
        if not region.nonempty():
            raise ValueError(f"{option} is empty: no number meets {stated}.")
        if (preset.symmetric or preset.reversible) and not region.nonempty(real=True):
            raise ValueError(
                f"{option} is empty for the structure {preset.name!r}, whose eigenvalues are real: "
                f"no real number meets {stated}."
            )
    return region


def default_region(re: Dense, im: Dense, within: Dense | None, half_plane: bool) -> Region:
    """The region in which no other eigenvalue can be ahead of every choice of the given ones."""
    xp = namespace(re, im, within)
    with np.errstate(over="ignore"):
        if half_plane:
            return Region(max_real=xp.asarray((re if within is None else re + within).min()))
        moduli = xp.hypot(re, im)
        return Region(max_modulus=xp.asarray((moduli if within is None else moduli + within).min()))


def centred(
    re: Dense, im: Dense, within: Dense, preset: Structure, region: Region | None, single: bool
) -> tuple[Dense, Dense, Dense]:
    """The centres and radii, once partners share a radius and the structure has had its say."""
    xp, slack = namespace(re, im, within, region), conjugate_slack(single or re.dtype == np.float32)
    re, im = xp.asarray(re), xp.asarray(im)
    radius, noise = within + xp.zeros_like(re), slack * xp.hypot(re, im).max()
    if within.ndim:
        radius = xp.where(im == 0, radius, xp.minimum(radius, radius[_partners(re, im, slack)]))
    if preset.symmetric or preset.reversible:  # only the chord on the real axis is of use
        crosses = (im != 0) & (xp.abs(im) <= radius)
        chord = xp.sqrt(xp.where(crosses, radius**2 - im**2, 1))
        im, radius = xp.where(crosses, 0, im), xp.where(crosses, chord, radius)
    im = xp.where((radius > 0) & (xp.abs(im) <= noise), 0, im)
    if (root := preset.row_sum) is not None:
        # Of the intervals that hold the root, the one that offers the least besides is spent on it.
        apart = xp.hypot(re - root, im)
        able = (xp.abs(im) <= noise) & (apart <= radius + noise)
        if region is not None:  # which may leave the root to the eigenvalues not given
            able &= region.room(xp.full_like(re, root), xp.zeros_like(im)) < 0
        cost = xp.where(apart <= noise, apart - noise, xp.where(able, root - re + radius, np.inf))
        is_root = (xp.arange(re.size) == cost.argmin()) & (cost < np.inf) & (radius > 0)
        re, radius = xp.where(is_root, root, re), xp.where(is_root, 0, radius)
    return re, im, radius


def _partners(re: Dense, im: Dense, slack: float) -> Dense:
    if isinstance(re, np.ndarray):
        return partners(np.asarray(re + 1j * im), slack)
    re, im = jax.lax.stop_gradient((re, im))
    return assign(squared_distances((re, im), (re, -im)))


def root_interval(region: Region, preset: Structure, size: Either) -> tuple[Either, Either]:
    """The centre and radius of the interval in which to look for the Perron root of no spectrum.

    It is the region's rightmost real one. An end that the region leaves open is put 2·`size` from
    the other.
    """
    xp, (left, right) = namespace(region, size), region.real_intervals
    if not is_traced(region) and not region.nonempty(real=True):
        raise ValueError(
            f"With an empty spectrum the Perron root lies in {words.option('free_region')} too, "
            "but that has no real point."
        )
    low, high = (xp.where(right[0] <= right[1], a, b) for a, b in zip(right, left, strict=True))
    if preset.unsigned_diagonal:  # without a hole the two intervals are one
        low = xp.where(region.min_modulus > 0, low, left[0])
    elif preset.row_limit is not None:
        high = xp.clip(high, None, xp.maximum(low, preset.row_limit))
    high = xp.where(high < np.inf, high, xp.maximum(low, 0) + 2 * size)
    low = xp.where(low > -np.inf, low, xp.minimum(high, 0) - 2 * size)
    return xp.reshape((low + high) / 2, (1,)), xp.reshape((high - low) / 2, (1,))


def root_size(region: Region, matrices: list[object], n: int, dtype: np.dtype) -> Dense:
    """A positive number that no eigenvalue of these matrices, nor any bound, exceeds in modulus."""
    size = region.size
    for value in matrices:
        array = _reals(getattr(value, "matrix", value), "matrix", dtype, "biuf")
        xp = namespace(array, size)
        finite = xp.where(xp.isfinite(array), xp.abs(array), 0)
        sums = finite.sum(-1) if finite.ndim else n * finite
        # A graph may stand for its Laplacian, whose diagonal is as large as the rest of the row.
        size = xp.maximum(size, (1 + is_graph(value)) * sums.max())
    return namespace(size).where(size > 0, size, 1).astype(available(dtype, size))
