"""The measurement model of a calibration whose readings are not at hand, such as a saved table."""

from collections.abc import Mapping

import numpy as np

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.response import Response, curve_basis
from spadelab.analysis.model.states import MINUTE_S, Part, Quantity, StateLayout
from spadelab.analysis.model.track import Track
from spadelab.arrays import Floats
from spadelab.bench.uncertainty_config import UncertaintyConfig

TABLE_KINDS = {
    "origin": Quantity.DEMULTIPLEXER,
    "gain": Quantity.GAIN,
    "offset": Quantity.OFFSET,
    "other": Quantity.SHAPE,
}
"""The kinds of drift that a table's header records, by their names there."""


def drift_per_minute(drift: DriftModel) -> dict[str, float]:
    """Return, for each of `TABLE_KINDS`, the fitted root-mean-square change in a minute."""
    layout, sizes = drift.response.layout, drift.forecast.sizes
    return {
        kind: float(np.sqrt(_variance_per_minute(layout, sizes, each))) for kind, each in TABLE_KINDS.items()
    }


def drift_without_readings(
    calibration: MeasuredCalibration,
    priors: UncertaintyConfig | None = None,
    per_minute: Mapping[str, float] | None = None,
    zero_error: float = 0.0,
) -> DriftModel:
    """Return a model that corrects nothing, and whose uncertainty grows from the start of the sweeps.

    `per_minute` is as from `drift_per_minute`, and scales the priors. `zero_error` is the standard
    uncertainty of each source's zero in w0.
    """
    layout = StateLayout.of(calibration.conversion, priors or UncertaintyConfig(), calibration.curves.modes)
    response, sizes = Response.of(layout, calibration), layout.prior_sizes.copy()
    for kind, size in (per_minute or {}).items():
        if (quantity := TABLE_KINDS.get(kind)) is not None:
            own = np.array(
                [each.term.quantity is quantity and each.loading is not None for each in layout.sources]
            )
            sizes[own] *= size**2 / _variance_per_minute(layout, layout.prior_sizes, quantity)
    geometry = calibration.geometry
    state = layout.before_a_scale_step(
        [each.scale_error for each in geometry.sources] or [geometry.scale_error] * 2
    )
    state.clear(np.concatenate([layout.offset, layout.zero, layout.curve.ravel()]))
    state.mean[layout.offset] = response.dark_volts
    state.covariance[layout.zero, layout.zero] = zero_error**2
    for nominal, states in zip(response.nominal, layout.curve, strict=True):
        basis = curve_basis(nominal, nominal.x)
        residuals = nominal.fractions - nominal.response(nominal.x)
        scatter = residuals.T @ residuals / max(len(residuals) - len(nominal.coefficients), 1)
        block = np.ix_(states.ravel(), states.ravel())
        state.covariance[block] = np.kron(scatter, np.linalg.pinv(basis.T @ basis))
    started_s = min(float(each.time_s.min()) for each in calibration.series)
    return DriftModel(calibration, response, Track(layout, state, started_s, sizes))


def _variance_per_minute(layout: StateLayout, sizes: Floats, quantity: Quantity) -> float:
    """Return the variance of a minute's change of this quantity, averaged over its terms."""
    rate, smooth = layout.dynamics(sizes).transitions(MINUTE_S)
    # A level moves by the rate that it had at the start, and by that rate's change since.
    per_size = {
        Part.WALK: MINUTE_S,
        Part.RATE: rate.travel_s**2 + rate.level_variance,
        Part.SMOOTH_WALK: smooth.travel_s**2 + smooth.level_variance,
    }
    own = [
        (each, size)
        for each, size in zip(layout.sources, sizes, strict=True)
        if each.term.quantity is quantity
    ]
    return sum(per_size.get(each.part, 0.0) * size for each, size in own) / len(
        {each.term for each, _ in own}
    )
