"""Excess deaths: those observed, less a forecast from earlier years."""
