"""The forward model: each mode's response to a source, mixtures of sources, and their noise.

Of `inference` it imports only `kernels/constants.py`. Start with `curves.py`.
"""
