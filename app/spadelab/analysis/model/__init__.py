"""The measurement model: one linear-Gaussian state-space model of all that is uncertain about the bench.

Start with `bench_model.py`, which feeds the steps of a run to the model. `states.py` lists the states and
their noise, `response.py` and `observations.py` hold the observation equations, `kalman.py` and `smoother.py`
the estimator, `sizes.py` the fit of the noise, and `jump_test.py` the test for sudden changes. `drift.py` and
`posterior.py` give the result for a scene. It may import `analysis.calibration` and `analysis.detectors`.
"""
