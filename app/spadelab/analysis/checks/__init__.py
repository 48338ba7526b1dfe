"""Check the bench for hum, nonlinearity, vibration and other faults, from readings that runs record anyway.

Start with `bench_checks.py`, which has the checks. `evidence.py` collects their data from each step, and
passes what it finds to the drift models. Of the analysis, this package may import `scene` and the layers
below it.
"""
