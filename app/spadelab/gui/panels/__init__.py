"""The docks of the console."""
