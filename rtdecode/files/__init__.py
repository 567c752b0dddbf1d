"""Recordings and the trials in them. Internal."""
