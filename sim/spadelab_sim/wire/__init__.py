"""Servers on loopback that present simulated devices to the unmodified pipython and nidaqmx."""

LOOPBACK = "127.0.0.1"
