"""Check the bench for hum, nonlinearity, vibration and other faults, from readings that runs record anyway.

The checks read the measurement model's state, fitted sizes and innovations, and change no result. Start with
`bench_checks.py`, which lists them. `figure.py` has the one rule that turns a figure into a verdict. Of the
analysis, this package may import `scene` and the layers below it.
"""
