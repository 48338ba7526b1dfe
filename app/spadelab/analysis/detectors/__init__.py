"""Convert the detectors' volts to powers and mode fractions, and remove mains hum from their means.

Start with `conversion.py`. This is the lowest layer of the analysis, and imports no other part of it.
"""
