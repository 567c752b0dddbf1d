"""Before an experiment: checking the rig, and calibrating."""
