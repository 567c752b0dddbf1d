"""Joining a source, a Decoder and the sinks. Internal."""
