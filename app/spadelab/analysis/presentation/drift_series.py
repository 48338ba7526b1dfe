"""The drift that each visit to the anchors measured, as arrays against the time into the run."""

from collections.abc import Sequence

import numpy as np

from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.states import DEMULTIPLEXERS
from spadelab.arrays import Floats


class Visits:
    """Arrays with a row for each visit to the anchors.

    A row of NaN follows each calibration's visits, to break the plotted line where the drift starts from zero
    again. `origins` has a column for each demultiplexer, in w0, and `gains` and `offsets_volts` one for each
    mode.

    A real bench's clock is Unix time, so `minutes` count from `started_s`, by default the end of the first
    calibration. Earlier visits were inherited from another run, and are left out.
    """

    def __init__(self, drifts: Sequence[DriftModel], started_s: float | None = None) -> None:
        ends_s = np.array([drift.calibration.time_s for drift in drifts])
        started_s = min(ends_s, default=0.0) if started_s is None else started_s
        self.modes = drifts[0].calibration.curves.modes if drifts else ()
        present = drifts[0].response.demultiplexers if drifts else ()
        self.demultiplexers = {n: name for n, name in enumerate(DEMULTIPLEXERS) if n in present}
        width, rows = 4 + 2 * len(self.modes), []
        for drift in drifts:
            # A copy, as a run under way adds to the list.
            for each in (each for each in tuple(drift.visits) if each.time_s >= started_s):
                rows.append(
                    [each.time_s - started_s, each.misfit, *each.origins, *each.gains, *each.offsets_volts]
                )
            rows.append([np.nan] * width)
        table = np.reshape(rows, (-1, width))
        self.count = len(rows) - len(drifts)
        self.minutes, self.misfit, self.origins = table[:, 0] / 60, table[:, 1:2], table[:, 2:4]
        self.gains, self.offsets_volts = np.hsplit(table[:, 4:], 2)
        conversion = drifts[0].calibration.conversion if drifts else None
        counted = [conversion.signals[column] for column in conversion.counted] if conversion else []
        self._counted = np.array([mode in counted for mode in self.modes], bool)
        self.calibrated_minutes = (ends_s[ends_s >= started_s] - started_s) / 60

    @property
    def offsets(self) -> Floats:
        """The offsets for display: in mV for a photodiode, and in counts per second for a counter."""
        return np.asarray(self.offsets_volts * np.where(self._counted, 1.0, 1e3))

    @property
    def offset_unit(self) -> str:
        """The unit of `offsets`."""
        if not self._counted.any():
            return "mV"
        return "counts/s" if self._counted.all() else "counts/s or mV"
