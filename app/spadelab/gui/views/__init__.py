"""Plots and drawings that the docks share."""
