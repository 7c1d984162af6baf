"""Models that relate the mortality of groups to a standard."""
