"""The tolerances that each precision allows."""

import numpy as np

DEFAULT_TOL = {np.dtype("float64"): 1e-11, np.dtype("float32"): 1e-5}

LEAST_TOL = {np.dtype("float64"): 1e-15, np.dtype("float32"): 5e-7}
"""About four roundings."""

TOLS = 100
"""No eigenvalue, over ρ, is asked to be closer than this many times the tolerance."""

ROUNDINGS = 16
"""No eigenvalue is asked to be closer than this many roundings, times √n."""
