"""A `recording` of each file, its `order` and `local_time`, and the `joining` of several."""
