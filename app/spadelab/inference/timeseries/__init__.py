"""The stability of a time series: its Allan deviation and its spectrum, computed piece by piece.

This package imports nothing else from `inference`. Start with `stability.py`.
"""
