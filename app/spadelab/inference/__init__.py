"""Calibration curves, estimators and bounds: arrays in, arrays out."""
