"""A module for each format of the `catalog`, under its name, with a `base.Parser`.

`framed` and `registry` serve those with a Schema Registry, and `otlp_names` names OTLP's streams.
"""
