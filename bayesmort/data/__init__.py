"""Files and frames turned into checked tables."""
