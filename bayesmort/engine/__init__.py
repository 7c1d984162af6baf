"""A PyMC model in, draws out: the mode, whitening, the tape and the samplers."""
