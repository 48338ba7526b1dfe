"""Analyse traces: continuous recordings in which every bin of a possibly moving scene gets an estimate.

A trace is stored as pieces of about a second. Start with `trace.py`. `pieces.py` estimates the bins, and
`overview.py` summarises them. Of the analysis, this package may import `scene` and the layers below it.
"""
