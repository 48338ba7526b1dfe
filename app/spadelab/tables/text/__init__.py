"""Parses delimited text, as people and instruments save it, into tables.

Start with `parser.py`. It uses `layout.py` to find the header and the separator, and `sections.py` to collect
the rows. This package may import the shared modules of `tables`, but neither `formats` nor `reading`.
"""
