"""The Gaussian process, on plain arrays. Start at `process.py`."""
