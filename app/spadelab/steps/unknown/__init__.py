"""The steps for an unknown scene, which has no reference position: place, measure and trace.

Start with `series.py`, which `measure.py` and `trace.py` build on. This package may import the other modules
of `steps` except `kinds.py`, and whatever they may import.
"""
