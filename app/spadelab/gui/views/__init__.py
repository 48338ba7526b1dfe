"""The plots, drawings, tables and forms from which the console's panels are built.

A view may import the helpers of `gui` (session, theme, widgets, fields, dialogs) and the layers below `gui`,
but no panel. Start reading at `plots.py` and `figure.py`, on which every plot is built.
"""
