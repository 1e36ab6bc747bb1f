"""From a stream's state to what callers get.

eventing    the `Event`
bulletins   the `Problem`
context     the readings around either, and the band that was expected
points      the compiled part of that
views       copies for metrics and pages
"""
