"""The manifold of points (S, Q, V), its metric and retractions, and the residual G."""
