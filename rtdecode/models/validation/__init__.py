"""The one validation: held-out variates, the foils that a live run would offer, and inference."""
