"""A `source` gives the bytes of a file or a pipe, and its `encoding` makes lines of them."""
