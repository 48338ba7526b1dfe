import copy
from dataclasses import replace

import numpy as np
import pytest

from spadelab.analysis.calibration.geometry import bare_code, fit_geometry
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


def test_the_key_of_a_stored_fit_follows_the_code_but_not_its_prose():
    plain = "A = 1\ndef f():\n    return A\n"
    explained = (
        '"""Fits."""\n# Why.\nA = 1\n"""One."""\n\ndef f():\n    """Return A."""\n    return A  # so\n'
    )
    assert bare_code(explained) == bare_code(plain) != bare_code(plain.replace("1", "2"))


@pytest.mark.parametrize(
    ("missing", "least", "most"),
    [((), 0, 0.003), (("HG30",), 0, 0.005), (("HG20",), 0, 0.005), (("HG20", "HG30"), 0.07, 0.15)],
)
def test_the_scales_uncertainty_covers_its_error_with_any_modes(quick_run, missing, least, most):
    step = next(each for each in quick_run.folder.steps() if each.kind == "scale")
    state = quick_run.bench_state
    conversion = copy.copy(state.conversion(step.layout, step.channels))
    conversion.modes = tuple(mode for mode in conversion.modes if mode not in missing)
    for n, source in enumerate(fit_geometry(step.readings, conversion, state.quadrant).sources):
        sweep = step.labelled(f"source{n + 1}")
        true = np.polyfit([each.stage_mm[n] for each in sweep], [each.truth[n] for each in sweep], 1)[0]
        assert least < source.scale_error < most
        assert abs(source.w0_per_mm / true) == pytest.approx(1, abs=3 * source.scale_error)
