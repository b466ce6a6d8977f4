"""Starting points: Schur-free (`cold`), the paper's (`schur`), and the user's (`warm`)."""
