"""The excess fraction among groups that have no natural order."""
