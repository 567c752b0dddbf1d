"""Cross-validated accuracy, its controls and its report. Internal.

`evaluate` makes a plan, and `cohort` carries it out for every listener. There are three tests:
`cross_validation`, `transfer` and `pairs`. Each fills in a table of `answers`, which `statistics`
sums up in the form that `schema` describes.
"""
