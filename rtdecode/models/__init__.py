"""Models with their score rules, probabilities and file, and the trials that fit them. Internal."""
