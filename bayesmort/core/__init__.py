"""What all families share: Model, Fit, priors, likelihoods, checks, storage and batches."""
