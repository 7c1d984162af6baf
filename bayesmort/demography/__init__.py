"""Life tables, closing, standardisation and decomposition, in NumPy and xarray."""
