"""From a person-year register to mortality by affluence group, and its change over time."""
