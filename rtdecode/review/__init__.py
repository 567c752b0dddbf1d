"""Looking back at stored runs: their reports, and sweeps of settings."""
