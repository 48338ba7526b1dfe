"""Emulators that present the simulated devices to the unmodified PIPython and nidaqmx, over loopback.

They let the real drivers be tested without hardware, and may import the rest of `spadelab_sim` and
`spadelab_drivers`. Start reading at `gcs.py` (the PI controller) or `daqmx.py` (the NI DAQ). The
`*_server.py` modules only carry their requests.
"""

LOOPBACK = "127.0.0.1"
