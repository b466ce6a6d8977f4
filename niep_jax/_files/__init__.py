"""Reads and writes people's files. Imports no JAX.

Every format becomes an array or a `Table` of text cells. `source` loads the bytes; `binary` and
`zipped` read what is not text, `networks` the formats for graphs, and `written` our own CSV;
`text` cleans the rest into lines for `records`, `latex`, `printouts`, `literals` or `delimited`;
and `header` and `edges` find a table's names and labels. Then `vector`, `square` or `edge_columns`
decides what each column means, and raises on one that means nothing.
"""

from niep_jax._files.read import read_entries, read_matrix
from niep_jax._files.read_lists import read_distribution, read_spectrum
from niep_jax._files.write import write_matrix

__all__ = ["read_distribution", "read_entries", "read_matrix", "read_spectrum", "write_matrix"]
