"""An evaluation's plots, and its report as one HTML page."""
