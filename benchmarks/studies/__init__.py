"""Checks too slow for the test suite, each of which has a quick counterpart there."""
