"""A PyMC log-density as a flat list of instructions, which precompiled code runs.

PyTensor compiles each model anew, which takes far longer than sampling these posteriors. With all
shapes and data known, a model's graph is instead translated in milliseconds (`lowering`) to
instructions on one buffer of numbers (`builder`). One routine, compiled once for each
installation, evaluates any such tape and differentiates it in reverse (`instructions`, `kernels`).
"""
