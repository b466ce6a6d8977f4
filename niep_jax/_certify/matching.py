"""Moved to `_problem/matching.py`."""

from niep_jax._problem.matching import match_eigenvalues

__all__ = ["match_eigenvalues"]
