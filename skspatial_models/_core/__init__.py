"""What every estimator shares: input, geometry, trend, transforms, prediction."""
