"""Constants that the kernels share with the code that calls them. Importing this does not load numba."""

# The kernels evaluate this many polynomial coefficients in one unrolled pass. Their code assumes six.
TERMS_PER_PASS = 6
# A derivative below this share of the scene's largest is taken as rounding error. It is a chosen value, some
# thousands of times the precision of a float.
NEGLIGIBLE = 1e-12
