"""Mortality laws and relational models."""
