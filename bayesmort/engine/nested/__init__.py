"""Inference for a large hierarchy whose effects are nearly Gaussian, with a sparse precision.

`hierarchy` states the kind of model, `gaussian` solves it for given scales, `integration` averages
over the scales, and `sampling` turns that into draws. `transport` samples exactly.
"""
