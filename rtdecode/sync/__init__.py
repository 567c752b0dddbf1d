"""From packets to one timeline, with the onsets of speech on it."""
