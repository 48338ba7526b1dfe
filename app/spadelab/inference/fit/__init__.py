"""Maximum-likelihood estimates of a scene with their intervals and flags, and the fit of a stage's scale.

Of `inference` it imports `responses`, `kernels` and `parallel`. Start with `estimator.py`.
"""
