"""Refitting the model during a run."""
