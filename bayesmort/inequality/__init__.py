"""Excess fractions, social gradients and indices of inequality."""
