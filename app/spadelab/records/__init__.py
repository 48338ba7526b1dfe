"""Reads and writes run folders, which hold the raw samples from which every result is recomputed.

A run folder has a manifest (run.json), a journal, one HDF5 file for each finished step, and the pieces of any
traces. Start with `steps.py` for what a step holds, then `folder.py` for reading and `writer.py` for writing.

This package may import `inference`, `bench`, `system` and the top-level helper modules.
"""
