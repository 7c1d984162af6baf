"""Competing risks on individual records."""
