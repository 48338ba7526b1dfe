"""Estimates from tables that spadelab did not record. This is the work behind `spadelab estimate`.

Start with `estimates.py`. `loading.py` reads a file into scenes, `quality.py` checks their bins, and
`models.py` chooses the estimator. This package may import `tables`, `inference`, `bench`, and the parts of
`analysis` below it in the contract in pyproject.toml, such as `saved` and `detectors`.
"""
