"""The matched filter with wide groups of features, such as a speech model's layer.

`directions` reduces each group to what predicts the brain, and `method` validates that honestly.
"""
