"""Gaussian fields: likelihoods, conditioning and simulation, on plain arrays."""
