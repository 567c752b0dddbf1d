"""Trials: from an onset and candidates to decisions, and to one answer."""
