"""Estimate one scene: its data, the fit of each bin, the best estimate and interval, and the source count.

Start with `solve.py`, the entry point for runs and for the live view. `data.py` defines its input and output,
and `interval.py` assembles the interval. Of the analysis, this package may import `bench_state`, `model`,
`calibration` and `detectors`.
"""
