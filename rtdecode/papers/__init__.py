"""Five publications, each with its method, its analyses and its plots.

The live decoder can be read without them: it finds their methods only in `training.registry`.
"""
