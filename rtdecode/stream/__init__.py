"""Live sources, clocks and markers. Internal."""
