"""Sorts the rows of a file of samples into scenes, and reads raw volts.

Start with `scenes.py`. This package may import `bench`, `tables.reading` and the shared modules of `tables`.
"""
