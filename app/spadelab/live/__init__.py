"""Show the detectors' levels and estimate the scene from the bench's stream, as the samples arrive.

Start with `monitor.py`, whose `Live` is what the console and scripts read. `feed.py` receives each block of
samples and, unless `obstacles.py` finds a reason not to, hands it to the thread in `estimator.py`.
`solution.py` fits it with the calibration from `in_use.py` and the same code as a stored run, and
`readout.py` decides what may be shown. This package may import `analysis` and the layers below it, and never
Qt.
"""
