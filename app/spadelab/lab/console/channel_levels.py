"""The connected bench's channels: their levels, advice on gains and ranges, and saving changes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from spadelab.analysis.detectors.conversion import SATURATED_ABOVE
from spadelab.analysis.noise.advice import Advice
from spadelab.analysis.noise_survey import advise_connected
from spadelab.bench.config import load_bench
from spadelab.bench.editing import Key, edit_bench
from spadelab.errors import Remedy, SpadelabError
from spadelab.lab.workspace.bench_files import save_edited
from spadelab.lab.workspace.folders import Workspace, file_stem, is_preset, unused
from spadelab.live.monitor import Live

_NEAR_THE_LIMIT = 0.85 * SATURATED_ABOVE
"""The share of full scale above which a channel is marked. It is chosen to warn before saturation."""


class ChannelLevel(NamedTuple):
    """A channel's present level."""

    volts: float
    """The level in V, or for a counter in counts per second."""
    share: float
    """The level as a fraction of the input's range, or of the detector's saturation if that is lower."""
    saturated: bool
    loss: float | None = None
    """The share of time for which a counter's detector is dead. None for an analog input."""

    @property
    def near_the_limit(self) -> bool:
        """Whether the channel is close to saturation, or beyond it."""
        return self.share > _NEAR_THE_LIMIT


def levels_in(live: Live, layout: str) -> dict[str, ChannelLevel]:
    """Return each signal's level, or nothing unless that layout is being acquired."""
    if (levels := live.levels) is None or live.signals.layout != layout:
        return {}
    losses = levels.losses
    return {
        each.signal: ChannelLevel(
            volts,
            abs(volts) / each.saturation_volts,
            each.signal in levels.saturated,
            losses.get(each.signal),
        )
        for each, volts in zip(levels.conversion.channels, levels.volts.tolist(), strict=True)
    }


def advice_for(live: Live) -> Advice | None:
    """Return the settings that would lower the noise, or None without a calibration at the present gains.

    It is slow, so do not call it on the window's thread.
    """
    if (calibration := (state := live.bench_state).calibration) is None:
        return None
    return advise_connected(live.bench.config, state.basis, calibration, *live.bench.acquisition, state.model)


def file_for_changes(workspace: Workspace, name: str, file: Path | None) -> Path:
    """Return the bench's own file, or a new path in the workspace if that is a preset or there is none."""
    if file is not None and not is_preset("benches", file):
        return file
    return unused(workspace.home / "benches" / f"my-{file_stem(name)}", ".toml")


def save_changes(live: Live, file: Path | None, values: Mapping[Key, Any], target: Path) -> None:
    """Write the bench's settings, with `values` changed, to `target`.

    Raise SpadelabError if `file` has been edited since connecting, as it then differs from what is shown.
    """
    config = live.bench.config
    if file is not None and load_bench(file) != config:
        raise SpadelabError(
            f"{file.name} has been edited since the bench was connected. Connect the bench again first.",
            remedy=Remedy.SET_UP_BENCH,
        )
    save_edited(edit_bench(file or config, values), target, overwrite=target == file)
