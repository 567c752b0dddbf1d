"""Running a decoder: joining a source, a decoding engine and the sinks. Internal."""
