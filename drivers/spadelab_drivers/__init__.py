"""A small protocol for each kind of device, and drivers for the real instruments. Usable alone."""
