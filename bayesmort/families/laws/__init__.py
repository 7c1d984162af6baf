"""Mortality laws, each fitted to one population."""
