"""The plan editor's sweeps, selection, titles and history. Only the last test opens a window."""

import pytest
from PyQt6.QtCore import Qt

from spadelab.errors import InputError
from spadelab.gui import plan_outline
from spadelab.gui.plan_draft import PlanDraft
from spadelab.gui.plan_outline import History, rows_of
from spadelab.gui.row_titles import row_titles
from spadelab.sequencer.plan import load_plan
from support.prepared_bench import plan_of


def measure(label):
    return {"kind": "measure", "label": label}


def sweep(*steps, **keys):
    return {"kind": "sweep", "steps": list(steps)} | keys


def shape(steps):
    return "".join(
        f"({shape(each.steps)})" if each.kind == "sweep" else each.texts["label"] for each in steps
    )


def titles(*steps):
    return row_titles(list(rows_of(PlanDraft(plan_of(*steps)).steps)))


@pytest.mark.parametrize(
    ("change", "rows", "options", "wanted"),
    [
        (plan_outline.move, [0], {"down": True}, "(abc)d"),
        (plan_outline.move, [4], {"down": False}, "a(bcd)"),
        (plan_outline.move, [2, 3], {"down": True}, "a()bcd"),
        (plan_outline.move, [2], {"down": False}, "ab(c)d"),
        (plan_outline.move, [1, 2], {"down": True}, "ad(bc)"),
        (plan_outline.move, [0, 4], {"down": False}, "a(bc)d"),
        (plan_outline.wrap, [0, 1, 3], {}, "(a(bc))d"),
        (plan_outline.wrap, [3, 4], {}, "a(b(cd))"),
        (plan_outline.duplicate, [0, 1], {}, "a(bc)a(bc)d"),
        (plan_outline.remove, [1, 2, 4], {}, "a"),
    ],
)
def test_selected_rows_are_rearranged_and_that_is_undone(change, rows, options, wanted):
    draft = PlanDraft(plan_of(measure("a"), sweep(measure("b"), measure("c")), measure("d")))
    history, steps = History(draft), [row.step for row in rows_of(draft.steps)]
    change(draft.steps, [steps[n] for n in rows], **options)
    history.note(rows, [])
    assert shape(draft.steps) == wanted
    assert (history.undo(), shape(draft.steps), history.can_undo) == (rows, "a(bc)d", False)
    history.redo()
    assert (shape(draft.steps), history.can_redo) == (wanted, False)


@pytest.mark.parametrize(
    "over",
    [
        {"bins": [20, 1000], "anchor_spread": {"from": 0.01, "to": 0.1, "points": 3, "scale": "log"}},
        {"anchor_spread": [0.0123456789, 0.1], "height": ["auto", 0.0123456789]},
        {"label": ["a, b", "c"], "model": ["pair", "single"], "open_ended": [True, False]},
        {"label": ["a; b", ""], "known": [{}, {"c": 0, "p": [0.5, 0.01]}], "until": ["02:00", "03:00"]},
    ],
)
def test_a_sweep_comes_out_of_the_editor_as_it_went_in(over):
    plan = plan_of(sweep(measure(""), {"kind": "trace"}, {"kind": "wait"}, over=over, shuffle=True, seed=4))
    assert PlanDraft(plan).read() == plan


def test_faulty_values_are_refused_with_the_steps_number():
    draft = PlanDraft(plan_of(measure(""), sweep({"kind": "set_p"}, measure(""), over={"total_uw": [300]})))
    for text, cause in (("300,100", "can be read in two ways"), ("", "has no values"), ("300; 0", "from 1")):
        draft.steps[1].over[0].values = text
        with pytest.raises(InputError, match=f"Step 2: Total power.*{cause}"):
            draft.read()
    del draft.steps[1].steps[0]
    with pytest.raises(InputError, match="No step in the sweep has the setting total_uw"):
        draft.read()


def test_a_title_shows_what_tells_a_step_from_others_of_its_kind():
    assert titles({"kind": "set_p", "p": 0.1}, {"kind": "set_p"}) == ["Set p to 0.1", "Set p to 0.5"]
    assert titles({"kind": "set_p", "total_uw": 30}, {"kind": "set_p"}) == [
        "Set p to 0.5 · total power 30 µW",
        "Set p to 0.5 · total power 300 µW",
    ]
    assert titles(sweep({"kind": "set_p"}, over={"p": [0.1, 0.3]}, repeats=2)) == [
        "Sweep: share of source 1, p 0.1, 0.3 · 2 repeats",
        "Set p to (swept)",
    ]


def test_three_powers_and_three_repeats_are_set_up_with_the_window(person):
    person.disconnect()
    plans = person.go_to(person.window.plans)
    editor, control = plans.editor, Qt.KeyboardModifier.ControlModifier
    editor.edit(PlanDraft(load_plan("quick")))
    editor.steps.setCurrentRow(7)
    for _ in range(3):
        person.qtbot.keyClick(editor.steps, Qt.Key.Key_Down, Qt.KeyboardModifier.ShiftModifier)
    person.click(editor.wrap)
    person.pick(editor.sweep_form.fields[0, "key"], "Total power (µW), in set_p")
    person.type(editor.sweep_form.fields[0, "values"], "300, 100, 30")
    person.type(editor.sweep_form.fields["repeats"], "3")
    made = plans.plan().steps[-1]
    assert (made["over"], made["repeats"], len(made["steps"])) == ({"total_uw": [300, 100, 30]}, 3, 4)
    assert editor.steps.item(7).text() == "8. Sweep: total power 300, 100, 30 µW · 3 repeats"

    person.click(editor.undo)
    person.wait(editor.steps.hasFocus)
    for _ in range(3):  # The values that were typed, the choice of the setting, and the sweep itself.
        person.qtbot.keyClick(editor.steps, Qt.Key.Key_Z, control)
    assert (plans.plan(), editor.steps.selection) == (load_plan("quick"), [7, 8, 9, 10])
    for _ in range(4):
        person.click(editor.redo)
    assert plans.plan().steps[-1] == made
