"""The delay of the sound after its onset, as the brain tells it."""
