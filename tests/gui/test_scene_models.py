"""Scene models and known parameters, in the plan editor and in Review."""

from spadelab.gui.step_draft import StepDraft
from support.report_runs import mixed_scenes


def test_a_plan_takes_known_values_as_text_and_a_height_as_a_number_or_auto(person):
    plans = person.go_to(person.window.plans)
    plans.editor.draft.steps.append(StepDraft("measure", {"known": {"c": 0.0, "p": [0.5, 0.01]}}))
    plans.editor.edit(plans.editor.draft)
    plans.editor.steps.setCurrentRow(plans.editor.steps.count() - 1)
    known, height = (plans.editor.form.fields[name] for name in ("known", "height"))
    assert (known.text(), height.text()) == ("c = 0, p = 0.5 ± 0.01", "auto")
    person.type(known, "p = half")
    assert "is not a known parameter" in known.toolTip()
    person.type(height, "3")
    assert "from 0 to 0.2. It may also be auto" in height.toolTip()
    person.type(known, "p = 0,3 +- 0,02")
    person.type(height, "0,05")
    step = plans.plan().steps[-1]
    assert (step["known"], step["height"]) == ({"p": [0.3, 0.02]}, 0.05)


def test_a_run_of_mixed_scenes_is_reviewed_and_analysed_with_other_assumptions(person):
    person.go_to(person.window.runs).open(mixed_scenes().path)
    panel = person.window.runs.run

    def estimates():
        person.wait(lambda: panel.results is not None)
        panel.tabs.setCurrentWidget(panel.scenes_page)
        return [row[3:5] for row in panel.scenes.rows()[2:]]

    lone, faint, three = estimates()
    assert (lone[0][:8], faint, three[0][:9]) == ("x = −0.0", ["d = +0.5000 w0", "known"], "x1 = −0.4")
    panel.scenes.choose_rows([2])
    assert "It assumes one point source" in panel.budget.toPlainText()
    assert panel.tabs.isTabVisible(panel.tabs.indexOf(panel.limit))
    panel.tabs.setCurrentWidget(panel.plots)
    person.pick(panel.plots.parameters, "x")
    assert len(panel.plots.figure.plots) == 2

    person.click(panel.assume)
    person.type(panel.assumptions.known, "q = 1")
    person.click(panel.assumptions.apply)
    person.reads("no parameter 'q'")
    assert panel.results is not None
    person.pick(panel.assumptions.model, "Pair")
    person.type(panel.assumptions.known, "none")
    person.click(panel.assumptions.apply)
    assert [row[0].split()[0] for row in estimates()] == ["x", "d", "d"]
    assert estimates()[1][1] != "known"
    assert "other assumptions" in panel.state.text()
