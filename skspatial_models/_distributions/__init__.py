"""Transforms of `y`, and predictive distributions."""
