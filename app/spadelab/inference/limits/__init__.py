"""Limits on precision: Cramér-Rao bounds, their spread over scenes, and the design that minimises them.

Of `inference` it imports only `responses`. Start with `bounds.py`.
"""
