"""Analyses: data, models and settings that run together and fill an output folder."""
