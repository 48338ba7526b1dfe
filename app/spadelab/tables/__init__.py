"""Reads calibrations and samples from files that other programs wrote, and writes CSV.

Start with `fractions.py`, whose functions read a calibration, fractions or photon counts. A file goes through
three stages:

1. `reading.py` detects the format. `text/` or `formats/` adds each `Table` that it finds to a `Document`.
2. `modes.py` picks the columns of the modes and converts their units.
3. `calibration/` sorts the rows into a sweep for each source, or `samples/` sorts them into scenes.

Whatever is left out or assumed is named in the document's warnings or summary. This package may import
`records`, `inference` and `bench`. The order of its own modules is a contract in pyproject.toml.
"""
