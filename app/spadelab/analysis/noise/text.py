"""The noise budget and the advice as plain text."""

import math
from collections.abc import Iterator

import numpy as np

from spadelab.analysis.noise.advice import Advice, ChannelAdvice, too_slow
from spadelab.analysis.noise.attenuation import AttenuationAdvice
from spadelab.analysis.noise.budget import NoiseBudget
from spadelab.analysis.noise.headroom import MARGIN
from spadelab.arrays import Floats
from spadelab.bench.config import InputConfig
from spadelab.formatting import listed, percent
from spadelab.inference.responses.scene_models import PAIR

# A chosen factor, below which a reduction of the scatter is not worth a change of settings.
_WORTH_SAYING = 1.15
_LARGEST = {
    "converter": "the DAQ's converter. Narrower ranges, higher gains and oversampling lower it",
    "detector": "the detectors. Higher gains, more light and oversampling lower it",
    "shot": "the light itself. More light lowers it, and oversampling up to the detectors' bandwidth",
    "other": "hum, vibration or the lasers, which no setting lowers much. See the bench's checks",
}

_LARGEST_WITH_COUNTERS = _LARGEST | {
    "shot": "the photons' shot noise. Only more photons lower it: less attenuation, or a longer exposure",
    "dark": "dark counts. More light, a colder detector and shielding the fibres from room light lower it",
    "afterpulsing": "afterpulses. A longer dead time or a lower efficiency setting lowers it",
    "dead_time": "photons lost in the dead time. A shorter one lowers it, but may raise the afterpulsing",
}
# A chosen exposure, to show how the scatter falls with time.
_LONG_EXPOSURE_S = 100


def part_name(part: str) -> str:
    """Return the heading of one of a budget's `columns`."""
    return part.replace("_", " ")


def cause(budget: NoiseBudget) -> str:
    """Return a sentence that names the largest cause of the first parameter's scatter, and what lowers it."""
    causes = _LARGEST_WITH_COUNTERS if budget.of_counters else _LARGEST
    return f"The largest part of the scatter of {budget.names[0]} comes from {causes[budget.largest]}."


def caption(budget: NoiseBudget) -> str:
    """Return the caption of the budget's table."""
    basis = "in the median scene" if budget.scenes else "predicted from the calibration"
    basis += f" of {budget.model.words}" * (budget.model.name != PAIR.name)
    basis += f", with {listed(sorted(budget.model.known))} known" * bool(budget.model.known)
    basis += f" ({budget.condition})" * bool(budget.condition)
    if budget.of_counters:
        analog = "Converter and detector are the photodiodes' noise."
        return f"Scatter after counting for 1 s, {basis}. The parts add in quadrature. {analog}"
    return f"Scatter of one bin, {basis}. The parts add in quadrature."


def budget_rows(budget: NoiseBudget, factors: Floats | float = 1.0) -> list[tuple[str, ...]]:
    """Return for each parameter its name and a cell for each of `budget.columns`, times `factors`."""
    values = np.array([each * factors for each in budget.columns.values()]).T
    return [
        (name, *(f"{x:.1e}" if x else "-" for x in row))
        for name, row in zip(budget.names, values, strict=True)
    ]


def budget_lines(budget: NoiseBudget) -> Iterator[str]:
    """Yield the budget as a table, with its caption and its largest cause."""
    yield caption(budget)
    widths = [max(10, len(part) + 2) for part in budget.columns]
    for name, *cells in (("", *map(part_name, budget.columns)), *budget_rows(budget)):
        yield f"{name:>5}" + "".join(map(str.rjust, cells, widths))
    yield cause(budget)


def channel_words(each: ChannelAdvice) -> str:
    """Return the advised change to one channel, and its peak voltage."""
    changes = [gain_words(each.advised)] if each.advised.gain_db != each.now.gain_db else []
    changes += (
        [f"±{each.advised.range_volts:g} V"] if each.advised.range_volts != each.now.range_volts else []
    )
    changes += ["less power"] * (not each.linear)
    words = f"{', '.join(changes) or 'keep'}; peak {each.peak_volts:.2f} V"
    return words + f", linear to {each.peak.linear_volts:.2f} V" * math.isfinite(each.peak.linear_volts)


def advised_words(advice: Advice) -> dict[str, str]:
    """Return, by signal, the advice on each analog input and the peak to expect of each counter."""
    counters = {} if (filter_ := advice.attenuation) is None else filter_.now
    words = {name: f"peak {each.rate_hz:,.0f}/s" for name, each in counters.items()}
    return words | {each.signal: channel_words(each) for each in advice.channels}


def _attenuation_words(advice: AttenuationAdvice, name: str, factor: float) -> str:
    change, now = advice.change_db, advice.now_db
    if change > 0:
        return f"Add {change} dB of attenuation, for {now + change:g} dB, because of {advice.limit}."
    limit = f"More light is ruled out by {advice.limit}." if advice.limit else ""
    if change == 0:
        return f"Keep the attenuation. {limit or 'More light needs brighter sources.'}"
    return (
        f"With {-change} dB less attenuation, which is {now + change:g} dB, the scatter of {name} should be "
        f"{factor:.1f} times lower. {limit}"
    ).strip()


def expected_improvement(advice: Advice) -> str:
    """Return a sentence on how much the advice should lower the first parameter's scatter."""
    factor = advice.budget.total[0] / advice.expected[0]
    if advice.attenuation is not None:
        longer = "Four times the exposure halves the scatter."
        return f"{_attenuation_words(advice.attenuation, advice.budget.names[0], factor)} {longer}"
    if factor < _WORTH_SAYING:
        if any(each.nonlinear_now for each in advice.channels):
            return f"The advice is for linearity. It makes the scatter {1 / factor:.1f} times what it is now."
        return "No gain, range or oversampling would lower it much."
    return (
        f"With the advised gains and ranges, and {advice.oversampling} samples in a bin, "
        f"the scatter of {advice.budget.names[0]} should be {factor:.1f} times lower."
    )


def gain_words(setting: InputConfig) -> str:
    """Return a channel's gain as text, in the bench file's unit, or a counter's efficiency."""
    if setting.counted:
        return f"{100 * setting.counting().efficiency:.3g}% efficient"
    if setting.volts_per_watt is not None:
        return f"{setting.volts_per_watt:g} V/W"
    return "fixed" if setting.gain_db is None else f"{setting.gain_db:g} dB"


def range_words(setting: InputConfig) -> str:
    """Return an analog input's range, or a counter's maximal rate, as text."""
    return f"to {setting.max_rate_hz:,.0f}/s" if setting.counted else f"±{setting.range_volts:g} V"


def advice_lines(advice: Advice) -> Iterator[str]:
    """Yield a table of the advised settings, a table of the scatter to expect, and the cautions."""
    names = advice.budget.names
    if (filter_ := advice.attenuation) is not None:
        yield f"{'counter':<13}{f'share of {names[0]}':>11}{'peak, counts/s':>22}{'dead':>14}"
        for signal, now in filter_.now.items():
            then, share = filter_.advised[signal], advice.budget.by_signal[signal]
            rate = _change(f"{now.rate_hz:,.0f}", f"{then.rate_hz:,.0f}")
            yield f"{signal:<14}{share:>10.0%}{rate:>22}{_change(f'{now.loss:.0%}', f'{then.loss:.0%}'):>14}"
    if advice.channels:
        yield f"{'signal':<13}{f'share of {names[0]}':>11}{'gain':>18}{'range':>15}{'peak':>9}  set by"
    for each in advice.channels:
        gain = _change(gain_words(each.now), gain_words(each.advised))
        span = _change(f"{each.now.range_volts:g} V", f"{each.advised.range_volts:g} V")
        share, set_by = (
            advice.budget.by_signal[each.signal],
            "scale sweep" if each.peak.in_sweep else "scenes",
        )
        yield f"{each.signal:<14}{share:>10.0%}{gain:>18}{span:>15}{each.peak_volts:>7.2f} V  {set_by}"
    yield f"Peaks are predicted for this run's powers, and {MARGIN - 1:.0%} is left above them."
    yield ""
    yield f"{'Scatter to expect':<48}" + "".join(f"{name:>9}" for name in names) + f"  {names[0]} lower by"
    for label, scatter in outlook(advice):
        factor = advice.budget.total[0] / scatter[0]
        yield f"{label:<48}" + "".join(f"{x:>9.1e}" for x in scatter) + f"{factor:>11.1f}x"
    yield from ("", *[expected_improvement(advice)] * (filter_ is not None), *cautions(advice))


def outlook(advice: Advice) -> list[tuple[str, Floats]]:
    """Return a label and the scatters for each stage of the advice. Each builds on the last."""
    if (filter_ := advice.attenuation) is not None:
        return [
            ("Now, in 1 s", advice.budget.total),
            *[("With the photodiodes' gains and ranges", advice.from_channels)] * bool(advice.channels),
            *[(f"With a filter of {filter_.now_db + filter_.change_db:g} dB", advice.expected)]
            * bool(filter_.change_db),
            (f"With an exposure of {_LONG_EXPOSURE_S} s", advice.expected / np.sqrt(_LONG_EXPOSURE_S)),
        ]
    return [
        ("Now", advice.budget.total),
        ("With the gains and ranges", advice.from_channels),
        (f"With the whole bench file (oversampling {advice.oversampling})", advice.expected),
        (f"With oversampling = {advice.most_oversampling} in the plan as well", advice.at_most),
    ]


def cautions(advice: Advice) -> Iterator[str]:
    """Yield what the user must do by hand or watch for when following the advice."""
    if advice.attenuation is not None and advice.attenuation.change_db:
        yield "Change the filter with the sources closed, and set filter.attenuation_db to match."
    for each in advice.channels:
        if math.isfinite(each.peak.linear_volts):
            yield _linearity_words(each)
        if each.advised.gain_db != each.now.gain_db:
            yield (
                f"Turn the switch of {each.signal} to {gain_words(each.advised)} by hand. "
                "The figures assume that its output noise stays the same."
            )
        if not each.fits:
            yield f"{each.signal} may saturate at {each.peak_volts:.1f} V. Lower its gain or the power."
        if too_slow(each.advised, advice.rate_hz):
            yield (
                f"{each.signal} follows only {each.advised.photodiode().bandwidth_hz:,.0f} Hz, so "
                "neighbouring bins are not independent. Lower its gain, or the plan's rate_hz."
            )
    yield "Less noise does nothing for drift, which sets the bias."


def _linearity_words(each: ChannelAdvice) -> str:
    limit_volts = each.peak.linear_volts
    found = f"{each.signal} failed the linearity check, and is linear enough up to {limit_volts:.2f} V."
    if not each.linear:
        share = limit_volts / (MARGIN * each.peak_volts)
        return f"{found} No gain keeps it there: lower the power to {percent(share)} of what it is."
    if each.nonlinear_now:
        return f"{found} A lower gain keeps it there. If the diode itself is the cause, lower the power."
    return f"{found} Its peak stays below that, so it needs no lower gain."


def _change(now: str, advised: str) -> str:
    return now if now == advised else f"{now} -> {advised}"
