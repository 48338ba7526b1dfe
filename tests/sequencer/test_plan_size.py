"""A plan of absurd size is refused before it is expanded, and a merely large one is accepted."""

import itertools

import pytest

from spadelab.bench.config import load_bench
from spadelab.errors import InputError
from spadelab.sequencer import schedule as scheduling
from spadelab.sequencer.plan import make_plan
from spadelab.steps.base import StepSpec
from spadelab.steps.unknown.measure import Place

DAY = {"kind": "trace", "seconds": 86_400}
FINE_SWEEP = {"kind": "calibrate", "step": 0.0005}


def schedule(steps, **acquisition):
    steps = [{"kind": "scale"}, {"kind": "calibrate"}, *steps]
    return scheduling.schedule(make_plan({"acquisition": acquisition, "steps": steps}), load_bench("sim"))


@pytest.mark.parametrize(
    ("steps", "rate_hz", "cause"),
    [
        ([DAY] * 998, 100, "998 days"),
        ([DAY | {"anchor_every_s": 20}] * 998, 1e4, "200,000 steps.*anchor_every_s"),
        ([{"kind": "trace", "seconds": 500, "anchor_every_s": 0.1}] * 998, 1e4, "200,000 steps"),
        ([DAY] * 30, 2e6, "TB"),
        ([FINE_SWEEP | {"bins": 20}] * 998, 1e4, "readings"),
        ([{"kind": "scale", "bins": 10_000}] * 998, 1e4, "bins"),
    ],
)
def test_an_absurd_plan_is_refused_without_being_expanded(monkeypatch, steps, rate_hz, cause):
    monkeypatch.setattr(scheduling, "expand", lambda *_: pytest.fail("it was expanded"))
    with pytest.raises(InputError, match=cause):
        schedule(steps, rate_hz=rate_hz)


def test_a_step_that_expands_without_end_is_refused(monkeypatch):
    def endless(parameters, outlook):
        yield from itertools.repeat(StepSpec("hold", {}), scheduling.MAX_STEPS + 10)
        pytest.fail("it was followed beyond the limit")

    monkeypatch.setattr(Place, "expand_to", endless)
    with pytest.raises(InputError, match=r"Step 3 \(place\).*200,000 steps"):
        schedule([{"kind": "place"}])


@pytest.mark.parametrize(
    ("steps", "count"),
    [
        ([DAY] * 90, 180),
        ([DAY | {"open_ended": True}] * 998, 1996),
        ([DAY | {"anchor_every_s": 600}] * 30, 30 * 291),
        ([{"kind": "scan", "d_points": 200, "c_points": 100, "bins": 500, "anchor_every": 1}], 40_001),
    ],
)
def test_a_long_campaign_is_accepted(steps, count):
    assert len(schedule(steps)) == 2 + count
