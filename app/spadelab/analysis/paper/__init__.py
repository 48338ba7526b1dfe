"""Analyses that serve only to reproduce the paper.

`identical.py` emulates two identical sources from the sweep of one. Of the analysis, this package may import
`scene` and the layers below it.
"""
