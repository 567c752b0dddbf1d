"""Search: the position in long recordings, with no onset."""
