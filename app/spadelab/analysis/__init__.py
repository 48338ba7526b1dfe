"""Turn the stored steps of a run into results: d, c and p of each scene, with intervals, flags and checks.

Start with `run.py`, which opens a run folder. `running.py` analyses steps as they arrive, and the live view
uses the same code. "One scene, from volts to the reported value" in docs/development.md follows the path.

This package may import `tables`, `records`, `inference` and `bench`. Within it, imports point down this list,
and import-linter enforces that: `presentation`, `study`, `noise_survey`, `runs`, `run`, `imported`,
`saved`, `running`, `results`, then `checks`, `noise`, `traces` and `paper` side by side, then `scene`,
`bench_state`, `model`, `calibration` and `detectors`.

Lengths are in units of the waist w0. A bin is one time sample of every channel, and a mode's fraction is its
power over the total power. A scene is the two sources at one separation d, centroid c and imbalance p: source
1 has the share p of the power and lies at c − d/2.
"""
