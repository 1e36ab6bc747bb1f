"""`framing` cuts a file into messages for `decoding`. JSON of no known format becomes tables."""
