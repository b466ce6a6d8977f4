"""The local method: Levenberg–Marquardt on the free entries, with linearised eigenvalues.

The search, the networks, `optimize` and `nearest` all use it. Arrays may have leading axes, for
many starts at once. For a self-adjoint problem they may be JAX's as well as NumPy's.

layout        which entries are unknown, and the linear conditions on them
unknowns      from the unknowns to the matrix, and the derivatives of that map
target        where each eigenvalue may lie
eigensystem   a matrix's eigenvalues and vectors, matched to those asked for
equations     the conditions as residuals, and their linearisation
polynomial    two other ways to state a spectrum, which tolerate Jordan blocks
step          the least change that meets a linearisation within the bounds
linear        the linearised rows, and the systems that they lead to
iteration     the damped iteration
"""
