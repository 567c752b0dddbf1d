"""Cross-validated accuracy, its controls and its report. Internal."""
