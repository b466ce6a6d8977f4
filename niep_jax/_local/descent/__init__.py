"""Choosing among the solutions: a descent on the host that never leaves them.

loop         project the gradient, step, restore, compare
rules        where to step: L-BFGS on the active face, or an optax optimiser
spreading    free eigenvalues that merge at their bound
solutions    the set that the descent stays in, and the way back to it
tangent      its linearisation, with clusters of eigenvalues kept together
distances    the objectives of `nearest`, each with its curvature
projection   the local method's step, solved to full accuracy
blocks       the bound on a cluster of eigenvalues
"""
