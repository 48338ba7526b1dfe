"""The Curves, Detection limit and Landscape tabs of an opened run."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from spadelab.analysis.presentation.detection_limits import DetectionLimits, single_sources
from spadelab.analysis.results.conditions import in_words
from spadelab.analysis.run import Run
from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.scene.landscape import bin_landscape, scene_numbered, with_landscape
from spadelab.bench.config import BenchConfig
from spadelab.gui.fields import Choice, NumberField
from spadelab.gui.session import WindowSession
from spadelab.gui.views.calibration import CalibrationView
from spadelab.gui.views.detection_limit import DetectionLimitView
from spadelab.gui.views.landscape import LandscapeView
from spadelab.gui.widgets import Panel, column, row
from spadelab.inference.fit.landscape import Landscape
from spadelab.live.calibration import CalibrationSweep

Compute = Callable[[Callable[[], Any], Callable[[Any], object]], None]
"""`compute(work, done)` runs `work` in the background, and passes its result to `done`.

The result is dropped if another run or analysis has been chosen meanwhile.
"""


def _conditions_in_words(conditions: Mapping[str, Any]) -> str:
    given = {key: conditions[key] for key in ("total_uw", "p") if conditions.get(key) is not None}
    return f", at {in_words(given)}" if given else ""


class CalibrationsPage(Panel):
    """The Curves tab, which shows the points and fitted curves of a chosen calibration."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self._waist_um: float | None = None
        self.choice, self.view = Choice("Calibration"), CalibrationView(session)
        self.choice.currentIndexChanged.connect(self._draw)
        self.setLayout(column(row(self.choice, None), self.view))

    def show_run(self, run: Run) -> None:
        """Offer the calibrations of `run`, and draw the selected one."""
        self._waist_um = run.bench.waist_um
        self.choice.offer(
            (f"Calibration {n}" + _conditions_in_words(run.conditions_at.get(each.time_s, {})), each.curves)
            for n, each in enumerate(run.calibrations, 1)
        )
        self._draw()

    def _draw(self) -> None:
        curves = self.choice.value
        self.view.show_sweep(
            CalibrationSweep.empty(()) if curves is None else CalibrationSweep.of(curves), self._waist_um
        )


class DetectionLimitPage(Panel):
    """The Detection limit tab, for a chosen scene in which one source suffices."""

    def __init__(self, session: WindowSession, compute: Compute) -> None:
        super().__init__(session)
        self._compute = compute
        self._bench: BenchConfig | None = None
        self.choice, self.view = Choice("Scene"), DetectionLimitView(session)
        self.choice.currentIndexChanged.connect(self._draw)
        self.setLayout(column(row(self.choice, None), self.view))

    def show_scenes(self, scenes: Sequence[SceneResult], bench: BenchConfig) -> None:
        """Offer the last such scene of each label, and draw the limit of the first."""
        self._bench = bench
        self.choice.offer((f"S{subject[1:]}", single) for subject, single in single_sources(scenes).items())
        self._draw()

    def _draw(self) -> None:
        single, bench = self.choice.value, self._bench
        if single is not None and bench is not None:
            self.view.show_message("Simulating the test…")

            def show(found: DetectionLimits) -> None:
                if single is self.choice.value:
                    self.view.show_limits(found, bench.waist_um)

            self._compute(
                lambda: DetectionLimits.of(single, bench.wavelength_nm, bench.filter_transmission), show
            )


class LandscapePage(Panel):
    """The Landscape tab, which maps the loss over d and c for a chosen scene and time bin."""

    def __init__(self, session: WindowSession, compute: Compute) -> None:
        super().__init__(session)
        self._compute, self._waist_um = compute, 0.0
        self._scenes: Sequence[SceneResult] = ()
        self.scene, self.time_bin = (
            NumberField(name, 0, 0, 1e9, whole=True) for name in ("The scene", "The bin")
        )
        self.view, self.show_button = LandscapeView(session), self.button("Show", self._draw)
        for field in (self.scene, self.time_bin):
            field.returnPressed.connect(self.show_button.click)
        self.setLayout(
            column(row("Scene", self.scene, "Time bin", self.time_bin, self.show_button, None), self.view)
        )

    def show_scenes(self, scenes: Sequence[SceneResult], waist_um: float) -> None:
        """Draw the landscape of the scene whose number is entered, or else of the first that has one."""
        self._scenes, self._waist_um = scenes, waist_um
        self.view.clear()
        if scenes := with_landscape(scenes):
            if self.scene.text() not in (str(scene.data.index) for scene in scenes):
                self.scene.setText(str(scenes[0].data.index))
            self.show_button.click()

    def _draw(self) -> None:
        index, time_bin = int(self.scene.value()), int(self.time_bin.value())
        scene = scene_numbered(self._scenes, index)

        def show(found: Landscape) -> None:
            marks = [(f"Mean estimate of scene {index}", scene.mean[0], scene.mean[1])]
            if scene.data.label is None:
                marks.append(("Reference", scene.data.reference[0], scene.data.reference[1]))
            self.view.show_landscape(found, marks, self._waist_um)

        self._compute(lambda: bin_landscape(scene, time_bin), show)
