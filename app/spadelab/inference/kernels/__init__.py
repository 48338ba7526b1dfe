"""The inner loops of the fits, compiled with numba.

This package imports nothing else from `inference`. Only `constants.py` can be imported without loading numba,
which is slow, so callers import the rest on first use. Start with `search.py`.
"""
