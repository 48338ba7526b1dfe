from support.prepared_bench import begin, finish, prepared_bench


def test_a_sample_is_edited_in_a_plan_and_put_in_from_the_simulator_page(person, tmp_path):
    plans = person.go_to(person.window.plans)
    next(each for each in plans.editor.kinds.actions() if "sample" in each.text()).trigger()
    points = plans.editor.form.fields["points"]
    points.add.click()
    person.type(points.rows[2]["y"], "0,03")
    person.pick(points.rows[2]["source"], "2")
    points.rows[0]["remove"].click()
    (step,) = [step for step in plans.plan().steps if step["kind"] == "sample"]
    assert step["points"] == [{"x": 0.1, "y": 0}, {"x": 0, "y": 0.03, "source": 2}]

    with prepared_bench() as bench:
        finish(begin(bench, tmp_path / "run", {"kind": "dark", "bins": 50}))
    person.controller.use_calibration(tmp_path / "run")
    person.wait_for_idle()
    simulator = person.go_to(person.window.twin)
    person.type(simulator.points.rows[0]["share"], "3")
    person.click(simulator.put_sample)
    person.reads("point 2 has no share")
    person.type(simulator.points.rows[1]["share"], "7")
    person.click(simulator.put_sample)
    person.wait(lambda: "A sample of 2 points" in simulator.sample_state.text())
    person.click(simulator.remove_sample)
    person.wait(lambda: "No sample" in simulator.sample_state.text())
