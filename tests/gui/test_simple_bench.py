"""The console on a bench with one stage, one demultiplexer, and neither quadrant nor total-power detector."""

import re

from spadelab.lab.console import workflow
from spadelab.presets import locate
from spadelab.sequencer.plan import load_plan


def test_the_console_shows_and_offers_only_what_the_bench_has(person, tmp_path):
    text = locate("benches", "sim").read_text(encoding="utf-8")
    path = tmp_path / "simple.toml"
    path.write_text(re.sub(r'(?m)^(total|quadrant|HG\d\d_2nd|axis = "1").*\n', "", text), encoding="utf-8")
    person.controller.connect(path)
    person.wait_for_idle()
    manual, signals = person.go_to(person.window.manual), person.window.signals
    person.click(manual.sources[1].on)
    # The simulated source has 150 µW, of which a misaligned demultiplexer misses about a tenth.
    person.wait(lambda: re.fullmatch(r"1[2-4]\d\.\d µW", signals.total.text()))
    assert [each.go.isEnabled() for each in manual.sources] == [False, True]
    overview = person.go_to(person.window.overview)
    person.wait(lambda: overview.diagram.outline.lit)
    sources, monitors, _, ((_, outputs),), _ = overview.diagram.outline
    assert [(each.on, each.stage) for each in sources] == [(False, None), (True, "not referenced")]
    assert (monitors, [each.mode for each in outputs]) == ((), ["HG00", "HG10", "HG20", "HG30"])
    assert outputs[0].reading.endswith(" µW")
    plan = workflow.plan_for_phase(load_plan("starter"), workflow.Phase.ALIGN, person.controller.live)
    assert {step["kind"] for step in plan.steps} == {"mode_match", "align_source"}
