"""Readouts for the operator. Internal."""
