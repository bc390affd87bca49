"""The base classes of the estimators, and the parts of their summaries."""
