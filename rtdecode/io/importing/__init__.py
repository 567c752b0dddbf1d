"""Decoders that were fitted elsewhere, as models."""
