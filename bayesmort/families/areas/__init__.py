"""Small areas: every district of a nation in one model."""
