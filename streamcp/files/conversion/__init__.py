"""A `table` to readings: its `rows` of data, their `timeline`, and the user's `selection`."""
