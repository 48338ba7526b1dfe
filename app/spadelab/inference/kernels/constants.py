"""Constants that the kernels share with the code that calls them. Importing this does not load numba."""

# The compiled kernel evaluates this many coefficients in one pass.
TERMS_PER_PASS = 6
# A sensitivity this far below the scene's largest is rounding error.
NEGLIGIBLE = 1e-12
