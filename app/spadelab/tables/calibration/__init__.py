"""Checks the rows of a calibration table, and sorts them into a sweep for each source.

Start with `sweeps.py`. This package may import `inference` and the shared modules of `tables`.
"""
