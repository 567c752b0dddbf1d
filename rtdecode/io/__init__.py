"""Reading recordings, their tables and their trials, and importing decoders."""
