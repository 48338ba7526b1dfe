"""Fit the stages' scale and origin, and each source's response curves, to the sweeps of a run.

Start with `geometry.py` (the scale step), then `measured.py` (the calibrate step). Of the analysis, this
package may import only `detectors`. Loading a stored calibration is in `saved`.
"""
