"""Build a nonnegative matrix with given eigenvalues, in JAX.

>>> import niep_jax
>>> bool(niep_jax.solve([5, -1 + 1j, -1 - 1j, 0.5]).success)
True
"""

import importlib
import sys
import types
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from niep_jax import plot as plot
    from niep_jax._api.check import Verdict as Verdict
    from niep_jax._api.check import check as check
    from niep_jax._api.entry_ranges import EntryRanges as EntryRanges
    from niep_jax._api.entry_ranges import entry_ranges as entry_ranges
    from niep_jax._api.fit import fit as fit
    from niep_jax._api.optimize import nearest as nearest
    from niep_jax._api.optimize import optimize as optimize
    from niep_jax._api.sample import sample as sample
    from niep_jax._api.solve import solve as solve
    from niep_jax._api.solve_batch import solve_batch as solve_batch
    from niep_jax._api.solve_exact import NoExactMatrixError as NoExactMatrixError
    from niep_jax._api.solve_exact import solve_exact as solve_exact
    from niep_jax._api.surjectivity import surjectivity as surjectivity
    from niep_jax._api.verify import Verification as Verification
    from niep_jax._api.verify import verify as verify
    from niep_jax._files import read_entries as read_entries
    from niep_jax._files import read_matrix as read_matrix
    from niep_jax._files import read_spectrum as read_spectrum
    from niep_jax._files import write_matrix as write_matrix
    from niep_jax._newton.settings import GPRP as GPRP
    from niep_jax._newton.settings import LBFGS as LBFGS
    from niep_jax._newton.settings import RFR as RFR
    from niep_jax._newton.settings import AlternatingProjections as AlternatingProjections
    from niep_jax._newton.settings import Newton as Newton
    from niep_jax._newton.settings import NewtonReference as NewtonReference
    from niep_jax._problem.region import Region as Region
    from niep_jax._result.archive import load as load
    from niep_jax._result.ensemble import Ensemble as Ensemble
    from niep_jax._result.ensemble import MixingWarning as MixingWarning
    from niep_jax._result.optimum import Optimum as Optimum
    from niep_jax._result.solution import Solution as Solution
    from niep_jax._result.solution import Status as Status
    from niep_jax._result.solution import UnsolvedWarning as UnsolvedWarning
    from niep_jax._schedule.precision import PrecisionWarning as PrecisionWarning

__version__ = "0.2.0"

# Names load on first use, so that `niep-jax --help` does not wait for JAX.
_EXPORTS = {
    "_api.check": ("check",),
    "_api.optimize": ("nearest", "optimize"),
    "_api.solve": ("solve",),
    "_api.solve_batch": ("solve_batch",),
    "_api.solve_exact": ("NoExactMatrixError", "solve_exact"),
    "_api.surjectivity": ("surjectivity",),
    "_api.verify": ("Verification", "verify"),
    "_api.fit": ("fit",),
    "_api.sample": ("sample",),
    "_api.entry_ranges": ("EntryRanges", "entry_ranges"),
    "_result.ensemble": ("Ensemble", "MixingWarning"),
    "_files": ("read_entries", "read_matrix", "read_spectrum", "write_matrix"),
    "_newton.settings": (
        "GPRP",
        "LBFGS",
        "RFR",
        "AlternatingProjections",
        "Newton",
        "NewtonReference",
    ),
    "_problem.region": ("Region",),
    "_result.archive": ("load",),
    "_result.optimum": ("Optimum",),
    "_result.solution": ("Solution", "UnsolvedWarning"),
    "_result.status": ("Status",),
    "_schedule.precision": ("PrecisionWarning",),
    "_theory.verdict": ("Verdict",),
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> object:
    if name == "plot":
        return importlib.import_module("niep_jax.plot")
    if name not in _HOME:
        raise AttributeError(f"module 'niep_jax' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"niep_jax.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# A pickle names the module of each class and function. These are the modules that releases have
# named, each with the one that now holds its contents.
_MOVED = {
    "_methods": "_newton",
    "_methods.settings": "_newton.settings",
    "_optimize": "_api.optimize",
    "_optimize.optimum": "_result.optimum",
    "_pickling": "_result.pickling",
    "_solution": "_result.solution",
    "_status": "_result.status",
    "_surjectivity": "_api.surjectivity",
    "_verify": "_api.verify",
}


class _Moved(types.ModuleType):
    """Stands for a module that has moved, and imports it only when a name in it is wanted."""

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):  # tools that walk through sys.modules ask for `__file__`
            raise AttributeError(name)
        home = _MOVED[self.__name__.removeprefix("niep_jax.")]
        return getattr(importlib.import_module(f"niep_jax.{home}"), name)


for _path in _MOVED:
    _parent, _, _last = f"niep_jax.{_path}".rpartition(".")
    _module = sys.modules[f"niep_jax.{_path}"] = _Moved(f"niep_jax.{_path}")
    setattr(sys.modules[_parent], _last, _module)
