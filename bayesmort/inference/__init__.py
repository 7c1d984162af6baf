"""Model and Fit, priors, likelihoods, the sampler, diagnostics, storage and batches."""
