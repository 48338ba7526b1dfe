"""The simulated bench: a wave-optics model of the table, and simulated devices that share it.

The package may import `spadelab_drivers`, whose protocols its devices follow, but not `spadelab`, so it
shares no model with the estimator. Start reading at `twin.py`, the state of the table, with `settings.py`
beside it. Light goes from `optics.py` through `electronics.py` to `daq.py`. `wire/` puts the devices behind
the vendors' protocols, to test the real drivers.
"""
