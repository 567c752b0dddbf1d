"""The options of functions and commands, and the study file. Nothing here loads numerics."""
