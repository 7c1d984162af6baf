"""Published tables and simulators."""
