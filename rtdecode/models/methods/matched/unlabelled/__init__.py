"""Training on trials whose speech is only known to be one of several candidates.

`pieces` cuts the trials into stretches that each have one answer. `guessing` finds how likely each
candidate is, with the usual shapes, and `fitting` fits the full response to those probabilities.
It does so once more without each fold, and `checking` then asks of the held-out pieces whether the
brain tells their candidates apart at all, and how well.
"""
