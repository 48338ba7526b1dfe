"""Collect the results of a run's scenes as rows, groups, plain text, a DataFrame or an xarray Dataset.

Start with `analysis.py`. `rows.py` defines the reported columns. Of the analysis, this package may import
`checks`, `noise`, `traces`, `paper` and the layers below them.
"""
