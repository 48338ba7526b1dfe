"""Prepare results for display, as sentences, text tables and the arrays behind plots.

The report and the console both use these, so that they show the same thing. Start with `verdict.py` or
`result_tables.py`. This is the top layer of the analysis and may import all the rest, but it draws nothing.
"""
