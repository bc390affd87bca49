"""Fitting a covariance: the search, its parameter space, and penalties."""
