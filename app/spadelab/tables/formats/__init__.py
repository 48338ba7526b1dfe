"""Readers for particular file formats. Each adds the tables that it finds to a `Document`.

Workbooks, LabVIEW measurement files and Igor text are rewritten as plain text for `tables.text`. MATLAB,
NumPy, HDF5 and netCDF files become a dictionary of arrays, in which `variables.py` finds the tables. Start
with `arrays.py`. This package may import `tables.text` and the shared modules of `tables`.
"""
