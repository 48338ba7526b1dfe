"""Model how the bench departs from its calibration: drift, sudden changes and detector nonlinearity.

An anchor is a reading of one source alone at a known position, and a visit is a set of such readings taken
together during a run. Start with `drift.py`, whose `DriftModel` uses the visits to correct the curves and to
give the covariance of the drift that remains. Of the analysis, this package may import `calibration` and
`detectors`.
"""
