"""The measurement model of a calibration table, from what the table's header records."""

import numpy as np
from numpy.polynomial import Polynomial

from spadelab.analysis.calibration.geometry import Geometry
from spadelab.analysis.calibration.measured import MeasuredCalibration, SourceSeries
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.unobserved import drift_without_readings
from spadelab.analysis.saved.table_header import TableHeader
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.inference.responses.curves import Curves

# For what a header leaves out. Each errs on the side of a wide interval.
_SWEEP_S = 60.0
_TOTAL_UW = 100.0
_SCALE_ERROR = 0.01


def drift_of_table(
    curves: Curves, stamp: TableHeader, conversion: Conversion, priors: UncertaintyConfig
) -> DriftModel:
    """Return the model of a table. No anchor can be compared with one, so it knows only the drift's size."""
    end_s = stamp.time_s or 0.0
    start_s = end_s - (_SWEEP_S if stamp.sweep_s is None else stamp.sweep_s)
    p = stamp.p if stamp.p and stamp.p < 1 else 0.5
    edges_s = np.linspace(start_s, end_s, 3)  # One source is swept after the other.
    series = tuple(
        SourceSeries(
            source.x,
            source.fractions[:, None],
            np.linspace(edges_s[n], edges_s[n + 1], len(source.x)),
            1e-6 * (stamp.total_uw or _TOTAL_UW) * share,
            Polynomial([0.0, 1.0]),
            np.full(len(source.x), np.nan),
        )
        for n, (source, share) in enumerate(zip(curves.sources, (p, 1 - p), strict=True))
    )
    geometry = Geometry((), None, _SCALE_ERROR if stamp.scale_error is None else stamp.scale_error)
    calibration = MeasuredCalibration(curves, series, geometry, conversion, start_s, end_s, stamp.p)
    return drift_without_readings(calibration, priors, stamp.drift, stamp.position_error_w0 or 0.0)
