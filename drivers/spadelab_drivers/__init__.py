"""A small protocol for each kind of bench device, and drivers for the real instruments.

The package can be used alone: it imports neither `spadelab` nor `spadelab_sim`, and loads a vendor's library
only when that device is first used. Start reading at `protocols.py` and `errors.py`. `stream.py` (continuous
acquisition) and `motion.py` (safe moves) work with any device that follows the protocols. The `ni_*` and
`pi_*` modules drive the NI DAQ and the PI stages; `own.py` and `conformance.py` serve a lab's own drivers.
"""
