"""Reads plans and carries them out step by step, with recovery from faults and resuming.

Start with `starting.py`. A `Plan` (plan.py) is checked and expanded (schedule.py), and the `Engine`
(engine.py) runs the steps that the `Agenda` (agenda.py) chooses.

This package may import `steps` and the layers below it, but not `lab`, `report`, `gui` or `cli`.
"""
