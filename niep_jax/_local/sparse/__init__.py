"""The local method on a large network: the edges are its unknowns, and it sees few eigenvalues.

weights      from the weights to the matrix, and the derivatives of that map
eigensystem  the extreme eigenpairs at some weights
block        the matrix on their span as linear rows, and the step that those rows give
equations    what the iteration evaluates and steps
distance     the same with a pull towards a given matrix, for `nearest`
route        starts, attempts and the judge's verdict
"""
