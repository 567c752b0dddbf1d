"""From variates to scores, probabilities and answers. Internal."""
