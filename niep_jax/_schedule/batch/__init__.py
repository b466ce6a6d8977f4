"""Many problems of one shape, the members of a batch. Those in one compiled call are a chunk."""
