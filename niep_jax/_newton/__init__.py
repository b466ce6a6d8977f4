"""Newton-CG on G(S, Q, V), the method of Zhao, Bai and Jin, with its starts and its rivals."""
