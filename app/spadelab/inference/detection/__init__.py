"""Hypothesis tests of how many sources a scene has, and the limits on what they can find.

Of `inference` it imports `fit` and `responses`. Start with `null_model.py`.
"""
