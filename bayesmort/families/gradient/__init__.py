"""The relative and slope indices of inequality across ordered groups."""
