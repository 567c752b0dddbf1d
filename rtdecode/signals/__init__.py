"""Recorded signals in memory: their channels, markers and samples."""
