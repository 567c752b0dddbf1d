"""Cross-validated accuracy, its controls and its report. Internal.

`evaluate` makes a plan, and `listener` carries it out for every listener. There are three tests:
`cross_validation`, `transfer` and `pairs`. The first two fill in a table of `answers`, which
`statistics` summarises in the form that `schema` describes; `pairs` returns its accuracy directly.
"""
