"""A wave-optics twin of the bench, and simulated devices that share it."""
