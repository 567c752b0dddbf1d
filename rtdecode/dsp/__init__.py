"""Causal stages and their compiled kernels. Internal."""
