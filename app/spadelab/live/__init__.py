"""Show the detectors' levels and estimate the scene from the bench's stream, as the samples arrive.

Start with `monitor.py`, whose `Live` receives each block of samples and hands the usable ones to the thread
in `estimator.py`. `solution.py` fits them with the same code as a stored run, and `readout.py` decides what
may be shown. This package may import `analysis` and the layers below it, and never Qt.
"""
