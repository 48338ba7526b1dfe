from dataclasses import replace

import pytest

from spadelab.analysis.calibration.geometry import fit_geometry
from spadelab.analysis.run import open_run


def test_a_stored_fit_is_used_only_for_the_volts_that_gave_it(quick_run, monkeypatch):
    step = next(each for each in quick_run.folder.steps() if each.kind == "scale")
    conversion, quadrant = (
        quick_run.bench_state.conversion(step.layout, step.channels),
        quick_run.bench_state.quadrant,
    )
    fits = {}
    afresh = fit_geometry(step.readings, conversion, quadrant, fits)
    monkeypatch.setattr("spadelab.analysis.calibration.geometry.fit_sweep", lambda *_: 1 / 0)
    assert open_run(quick_run.path).bench_state.geometry == quick_run.bench_state.geometry
    assert fit_geometry(step.readings, conversion, quadrant, fits) == afresh
    changed = [replace(step.readings[0], volts=step.readings[0].volts + 1e-4), *step.readings[1:]]
    with pytest.raises(ZeroDivisionError):
        fit_geometry(changed, conversion, quadrant, fits)
