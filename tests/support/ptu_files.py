"""Writes time tags as a HydraHarp's .ptu file in T2 mode."""

import struct
from pathlib import Path

import numpy as np

TICK_S = 1e-9
_WRAP = 1 << 25


def write_ptu(path, channels, **changed_tags):
    """Write {channel: times in seconds}, where −1 is the sync input."""
    ticks = np.concatenate([np.round(times / TICK_S) for times in channels.values()]).astype(np.int64)
    codes = np.concatenate([np.full(len(times), 64 if k < 0 else k) for k, times in channels.items()])
    overflows = np.arange(1, ticks.max() // _WRAP + 1) * _WRAP
    records = np.concatenate([np.full(len(overflows), 127 << 25 | 1), codes << 25 | ticks % _WRAP])
    records = records[np.concatenate([overflows, ticks]).argsort(kind="stable")].astype("<u4")
    tags = {
        "Measurement_Mode": 2,
        "Measurement_SubMode": 0,
        "TTResultFormat_TTTRRecType": 0x01010204,
        "TTResultFormat_BitsPerRecord": 32,
        "MeasDesc_GlobalResolution": TICK_S,
        "TTResult_StopAfter": round(ticks.max() * TICK_S * 1000),
        "TTResult_NumberOfRecords": len(records),
    } | changed_tags
    header = b"PQTTTR\0\0" + b"1.0.00\0\0"
    for name, value in (tags | {"Header_End": 0}).items():
        kind, form = (0x20000008, "d") if isinstance(value, float) else (0x10000008, "q")
        header += struct.pack(f"<32siI{form}", name.encode(), -1, kind, value)
    Path(path).write_bytes(header + records.tobytes())
