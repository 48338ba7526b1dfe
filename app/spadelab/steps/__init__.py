"""The steps that a plan can contain, each a PyMeasure Procedure, and their access to the bench.

Start with `base.py` for what a step declares and `rig.py` for what it can do. `kinds.py` lists all the steps.

This package may import `live`, `analysis` and the layers below them. The order of the steps is the job of
`sequencer`, which it must not import.
"""
