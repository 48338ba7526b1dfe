"""The user's data folder: its runs, bench files, logs and cached summaries, and the support bundle.

Start with `folders.py`. This is the lowest layer of `lab`: it imports the packages below `lab`, and nothing
else within it.
"""
