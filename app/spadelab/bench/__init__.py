"""Turns a bench file into connected devices: real, simulated, or real drivers on emulated devices.

Start with `config.py` for the bench file, then `connect.py` and `bench.py`.

This is the lowest layer of the application, and the only one that imports the simulator, `spadelab_sim`. It
may also import `spadelab_drivers`, `system` and the top-level helper modules.
"""
