"""Load a stored calibration from a run folder or from a table.

Start with `calibration.py`. Of the analysis, this package may import `running` and the layers below it.
"""
