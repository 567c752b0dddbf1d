"""Models, their file, and the methods that fit them. Internal."""
