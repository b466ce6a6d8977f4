"""Draws from the uniform law on the allowed matrices, conditioned on their eigenvalues.

manifold   the solutions as a manifold in unbounded coordinates, and the law's density on it
interior   that manifold for a problem, and points on it to start from
hmc        the compiled moves: constrained Hamiltonian Monte Carlo
limits     what is refused
mixing     R-hat and the autocorrelation time
"""
