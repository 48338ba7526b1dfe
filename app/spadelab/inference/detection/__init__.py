"""The hypothesis test of one source against two, and the upper limit on an undetected separation.

Of `inference` it imports `fit` and `responses`. Start with `one_or_two.py`.
"""
