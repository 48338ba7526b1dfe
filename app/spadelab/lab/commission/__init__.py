"""Commissioning: measures a bench's timing, shutters, stages and cables, and writes them into its file.

Start with `sequence.py`, which calls the other modules in order. They add their findings to the
`CommissioningResult` of `outcome.py`, and `saving.py` turns that into a bench file. The package may import
`lab.workspace` and the packages below `lab`, but not `lab.console`.
"""
