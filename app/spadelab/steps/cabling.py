"""Has the operator change the cable layout, in an order that keeps bright light from the counters."""

from collections.abc import Callable, Mapping, Sequence

from spadelab.analysis.noise.text import gain_words
from spadelab.bench.config import BenchConfig, InputConfig
from spadelab.steps.attenuation import AttenuationTest
from spadelab.steps.requests import Request

PATCH_TITLE = "Patch the layout {layout}"
_CHANGED = "►"
_FILTER_IN, _FILTER_OUT = "Put the filter in", "Take the filter out"
_FLASHES = "Both sources will then flash briefly, to test it: keep clear of the beams."


def wiring_lines(config: BenchConfig, layout: str, before: str | None = None) -> list[str]:
    """Return a line for each cable of a layout: its connector, its signal, and any gain to set.

    `before` is the layout that the cables are known to follow now. What changes then comes first, marked.
    """
    wiring = sorted(
        config.layouts[layout].items(), key=lambda item: (item[1].input or 0, item[1].counter or 0)
    )
    changed, kept = [], []
    for signal, each in sorted(wiring, key=lambda item: not item[1].counted):
        line = f"{each.connector}: {signal}"
        line += "" if each.gain_db is None else f" ({each.detector}, {each.gain_db:g} dB)"
        if before is not None and (changes := _changes(config.layouts[before], signal, each)):
            changed.append(f"{_CHANGED} {line}: {'; '.join(changes)}")
        else:
            kept.append(line)
    if before is None:
        return kept
    return [*["", "Change these:"] * bool(changed), *changed, *["", "These stay:"] * bool(kept), *kept]


def _changes(old: Mapping[str, InputConfig], signal: str, new: InputConfig) -> list[str]:
    """Return what the operator must change so that a signal is as `new`, given the old layout."""
    there = next((name for name, each in old.items() if each.connector == new.connector), None)
    changes = []
    if there != signal:
        moved = f"move its cable from {old[signal].connector}" if signal in old else "new cable"
        changes.append(moved if there is None else f"{moved}, in place of {there}")
    # A signal that is new may take over the detector that was on its connector.
    was = old.get(signal) or old.get(there or "")
    if was is None or was.counted or new.counted:
        return changes
    if was.detector != new.detector:
        changes.append("another detector")
    elif (was.gain_db, was.volts_per_watt) != (new.gain_db, new.volts_per_watt):
        changes.append(f"gain {gain_words(new)}, not {gain_words(was)}")
    return changes


def patch_titles(config: BenchConfig, before: str | None, layout: str) -> list[str]:
    """Return the titles of the requests with which `Cabling.patch` changes from the layout `before`."""
    patch = PATCH_TITLE.format(layout=layout)
    if config.has_filter and config.is_counted(layout):
        return [_FILTER_IN, patch]
    was_bright = before is not None and not config.is_counted(before)
    return [patch, _FILTER_OUT] if config.has_filter and not was_bright else [patch]


class Cabling:
    """Confirms the cables and the filter of the layout that the bench acquires. `ask` shows a request."""

    def __init__(self, ask: Callable[[Request], None], test: AttenuationTest) -> None:
        self._ask, self._test, self._bench = ask, test, test.bench

    def patch(self, layout: str) -> None:
        """Close the sources, and ask for a layout's cables, and for the filter where it has to move.

        The filter goes in before the fibres reach the counters, and comes out after they have left them.
        """
        bench, config = self._bench, self._bench.config
        was_bright = (cleared := bench.protection.cleared) is not None and not config.is_counted(cleared)
        tripped = bench.protection.withdraw()
        notes = [*([] if tripped is None else [str(tripped)]), *bench.make_safe()]
        counted = config.is_counted(layout)
        if counted and config.has_filter:
            assert config.filter is not None
            instruction = (
                f"Put the {config.filter.attenuation_db:g} dB filter into the beam, before the "
                f"demultiplexers. Without it the light destroys the single-photon detectors. {_FLASHES}"
            )
            self._ask(Request(_FILTER_IN, "\n".join([*notes, instruction]), filter_in=True))
            if bench.patched is not None and not config.is_counted(bench.patched):
                self._test.on_photodiodes(bench.patched)
        instruction = "Connect each signal and set its gain."
        if counted:
            instruction = (
                "Plug each counted mode's fibre into its detector and switch that on, and connect each "
                f"signal. The attenuation is not confirmed yet. {_FLASHES}"
            )
        elif config.has_counters and not was_bright:
            instruction = f"Take every fibre off the single-photon detectors, and cap them. {instruction}"
        before, bench.patched = bench.patched, None
        text = "\n".join([*notes, instruction, *wiring_lines(config, layout, before)])
        self._ask(Request(PATCH_TITLE.format(layout=layout), text, layout=layout))
        if counted:
            self._test.confirm(layout)
        elif config.has_filter and not was_bright:
            instruction = (
                "Make sure that no fibre leads to a single-photon detector, and take the filter out."
            )
            self._ask(Request(_FILTER_OUT, instruction, filter_in=False))
        bench.protection.clear(layout)
        bench.patched = layout

    def prepare_opening(self, sources: Sequence[int]) -> None:
        """Confirm the bench before these sources open, or only test it if it has been confirmed before."""
        if self._bench.protection.is_cleared(layout := self._bench.layout):
            self._test.repeat(layout, sources)
        else:
            self.patch(layout)
