"""Sudden changes: readings of one source that the readings just before them cannot account for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spadelab.analysis.model.anchors import Anchor, beyond_linear
from spadelab.analysis.model.random_walks import KINDS, TYPICAL_RATES, Exposure, Walks
from spadelab.arrays import Floats
from spadelab.bench.signals import TOTAL
from spadelab.formatting import millivolts, percent

SUDDEN = 6.5
"""In standard deviations of what this bench usually does from one look to the next."""

_REMEMBERED = 14
# Until a bench has shown its habits, or over a long gap, it may just drift faster than most.
_FEWEST_LOOKS, _UNKNOWN_HABITS = 6, 3.0
_LONG_GAP_S, _UNWATCHED, _INEXACT = 30.0, 8.0, 2.5
_MOST_HABITS = 200
# For each kind of walk. Stray light and a wandering waist come in spells, which are no steps.
_LENIENCE = np.array([1.0, 1.0, 3.0, 5.0])
_MOST_ROUNDS, _SAME_BEND, _FARTHEST = 3, 3e-6, 0.1
_WORTH_A_JUMP = 4.0
# Beyond these sizes the walks' linear effects no longer hold.
_LARGEST_FOLLOWED = {"origin": 0.03, "gain": 0.1, "offset": 0.05, "other": np.inf}


@dataclass(frozen=True, eq=False)
class Change:
    after_s: float
    by_s: float
    """It came between these two times."""
    kind: str
    """Of `KINDS`: the one cause that accounts best for it."""
    subject: str
    """A signal, or the "first" or the "second" demultiplexer, or "both". Empty for the kind "other"."""
    size: float
    variances: Floats
    """For each walk, how far it may have jumped."""
    sigmas: float
    """Of that cause, against the drift of a typical bench."""
    surprise: Floats
    """The same for each cause, and less where the bench has not been watched."""
    discount: float
    """By which factor."""
    lasting: bool = True
    """False if the next look found the bench as it was before."""
    begun_s: float | None = None
    """When the look that showed it began, if all of that look came after it."""
    expected: bool = False
    """Whether it came in a break, when no scene was at stake. Then it is followed, and is no fault."""

    def explained_as(self, other: "Change") -> "Change":
        """At this one's time, with the cause that a better view of it gave."""
        variances = np.maximum(self.variances, other.variances)
        cause = replace(self, kind=other.kind, subject=other.subject, size=other.size)
        return replace(cause, variances=variances, lasting=self.lasting or other.lasting)

    @property
    def since_s(self) -> float:
        """From when on the bench is known to be in its new state."""
        return self.by_s if self.begun_s is None or not self.lasting else self.begun_s

    @property
    def words(self) -> str:
        """As the start of a sentence."""
        if self.kind == "gain":
            size = 1 / (1 - self.size) - 1 if self.subject == TOTAL and self.size < 1 else self.size
            return f"The gain of {self.subject} {'rose' if size > 0 else 'fell'} by {percent(abs(size))}"
        if self.kind == "offset":
            way = "rose" if self.size > 0 else "fell"
            return f"The offset of {self.subject} {way} by {millivolts(abs(self.size))}"
        if self.kind == "origin":
            which = "Both demultiplexers" if self.subject == "both" else f"The {self.subject} demultiplexer"
            return f"{which} moved by {abs(self.size):.1e} w0"
        return "Several signals jumped at once, as after a knock,"

    @property
    def can_be_followed(self) -> bool:
        return abs(self.size) <= _LARGEST_FOLLOWED[self.kind]


@dataclass(frozen=True, eq=False)
class _Memory:
    exposure: Exposure
    residuals: Floats
    """(readings, modes)"""
    noise: Floats
    """(readings, modes, modes)"""

    def joined(self, other: "_Memory") -> "_Memory":
        parts = np.vstack([self.residuals, other.residuals]), np.vstack([self.noise, other.noise])
        return _Memory(self.exposure.joined(other.exposure), *parts)

    def latest(self) -> "_Memory":
        kept = slice(-_REMEMBERED, None)
        exposure = Exposure(self.exposure.times_s[kept], self.exposure.weights[kept])
        return _Memory(exposure, self.residuals[kept], self.noise[kept])


class ChangeWatch:
    """Takes one calibration's looks in turn. A look is a visit to the anchors, or a scene's references."""

    def __init__(self, walks: Walks, before: "ChangeWatch | None" = None) -> None:
        self._walks, self._rates = walks, (TYPICAL_RATES * _LENIENCE**2)[walks.kinds]
        simple = np.flatnonzero(walks.kinds != KINDS.index("other"))
        self._causes = np.eye(len(walks.kinds))[:, [*simple, 0]]
        self._causes[1, -1] = 1
        self._names = [*((KINDS[walks.kinds[n]], walks.subjects[n]) for n in simple), ("origin", "both")]
        same_bench = before is not None and before._names == self._names
        self._habits: list[Floats] = before._habits if before is not None and same_bench else []
        self._memory: _Memory | None = None
        self._jumps = np.zeros(len(walks.kinds))
        self._origins = np.zeros(2)
        self._suspects: list[Change] = []
        self._pending = False
        self._seen_s = walks.calibration.time_s
        self.looks = self._last_size = 0

    @property
    def changes(self) -> list[Change]:
        """Judged by the bench's habits as they are known now, so a later look may clear an earlier one."""
        return [each for each in self._suspects if each.expected or self._is_sudden(each)]

    def peek(self, anchors: Sequence[Anchor]) -> Change | None:
        """What `add` would find, without keeping anything."""
        change = self._take_in(anchors)[1]
        return change if not self._pending and self._is_sudden(change) else None

    def add(self, anchors: Sequence[Anchor], of_one_state: bool = False, after_break: bool = False) -> None:
        look, change, origins = self._take_in(anchors)
        if self._pending:
            suspect = self._suspects[-1]
            visible = len(anchors) >= self._last_size and (change.variances < suspect.variances / 4).any()
            if visible and not self._stands_out(change):
                self._suspects[-1] = replace(suspect, lasting=False)
            else:
                # The suspect may have straddled the change, and this look has seen all of it.
                self._suspects[-1] = suspect if suspect.begun_s else suspect.explained_as(change)
                self._memory, self._jumps = None, self._jumps + self._suspects[-1].variances
                look, change, origins = self._take_in(anchors)
        if of_one_state:
            change = replace(change, begun_s=min(each.time_s for each in anchors))
        followed = after_break and of_one_state and change.can_be_followed
        self._pending = not followed and self._stands_out(change)
        if followed and change.sigmas > _WORTH_A_JUMP:
            self._suspects.append(replace(change, expected=True))
            self._memory, self._jumps = None, self._jumps + change.variances
            look, _, origins = self._take_in(anchors)
        if self._pending:
            self._suspects.append(change)
        else:
            self._memory = (look if self._memory is None else self._memory.joined(look)).latest()
            self._origins = origins
        self._habits.append(change.surprise * change.discount)
        del self._habits[:-_MOST_HABITS]
        self._seen_s = min(each.time_s for each in anchors[-2:])
        self._last_size = len(anchors)
        self.looks += 1

    def _stands_out(self, change: Change) -> bool:
        return bool((change.surprise > SUDDEN).any() and (change.surprise > SUDDEN * self._usual(1.0)).any())

    def _is_sudden(self, change: Change) -> bool:
        return bool((change.surprise > SUDDEN * self._usual(_UNKNOWN_HABITS)).any())

    def _usual(self, until_known: float) -> Floats | float:
        if len(self._habits) < _FEWEST_LOOKS:
            return until_known
        return np.asarray(np.maximum(1.4826 * np.median(self._habits, axis=0), 1.0))

    def _take_in(self, anchors: Sequence[Anchor]) -> tuple[_Memory, Change, Floats]:
        """What the origins do beyond first order depends on where they are, which the look itself tells."""
        origins, rounds = self._origins, []
        for _ in range(_MOST_ROUNDS):
            look, assumed = self._read(anchors, origins), origins
            change, origins = self._compare(look)
            rounds.append((look, change, origins))
            if np.abs(origins**2 - assumed**2).max() < _SAME_BEND or np.abs(origins).max() > _FARTHEST:
                break
        # A jump of some other kind leads the origins astray.
        return min(rounds, key=lambda each: each[1].surprise[-1])

    def _read(self, anchors: Sequence[Anchor], origins: Floats) -> _Memory:
        curves = self._walks.calibration.curves
        residuals = [
            each.residual - beyond_linear(curves, each.source, np.array([each.x]), origins)[0]
            for each in anchors
        ]
        noise = [each.covariance + each.curve_error(curves) for each in anchors]
        return _Memory(self._walks.of_anchors(anchors), np.array(residuals), np.array(noise))

    def _compare(self, look: _Memory) -> tuple[Change, Floats]:
        """The change that would account for this look, and where the origins are if there was none."""
        known = look if self._memory is None else self._memory.joined(look)
        count, modes = known.residuals.shape
        covariance = known.exposure.covariance(known.exposure, self._rates, self._jumps)
        each = np.arange(count)
        covariance.reshape(count, modes, count, modes)[each, :, each] += known.noise
        inverse = np.linalg.inv(covariance)
        pull, new = inverse @ known.residuals.ravel(), slice(-look.residuals.size, None)
        # Given the older readings, this block is the new ones' precision, and `pull` their weighted surprise.
        precision, effects = inverse[new, new], look.exposure.now
        loss = float(pull[new] @ np.linalg.solve(precision, pull[new]))
        along = effects @ self._causes
        information = np.einsum("ik,ik->k", along, precision @ along) + 1e-30
        sizes = pull[new] @ along / information
        sigmas = np.abs(sizes) * np.sqrt(information)
        likeliest = int(sigmas.argmax())
        left = max(loss - sigmas[likeliest] ** 2, 0.0)
        unexplained = left / (np.einsum("iw,iw->w", effects, precision @ effects) + 1e-30)
        variances = (3 * sizes[likeliest] * self._causes[:, likeliest]) ** 2
        variances += np.minimum(unexplained, left * 60 * self._rates)
        times_s = look.exposure.times_s[:, 0]
        unwatched = times_s.min() - self._seen_s > _LONG_GAP_S
        # With nothing to compare with, or on top of a jump, the linear account is less exact.
        discount = _UNWATCHED if unwatched else _INEXACT if self._memory is None or self._jumps.any() else 1.0
        surprise = np.append(sigmas, np.sqrt(loss / look.residuals.size)) / discount
        kind, subject = self._names[likeliest] if left < loss / 2 else ("other", "")
        size = float(sizes[likeliest])
        span = self._seen_s, float(times_s.max())
        change = Change(*span, kind, subject, size, variances, float(sigmas[likeliest]), surprise, discount)
        return change, self._origins_from(known, pull)

    def _origins_from(self, known: _Memory, pull: Floats) -> Floats:
        weights = np.zeros((1, 3, 2, len(self._rates)))
        weights[0, :2, :, :2] = np.eye(2), -np.eye(2)
        since = Exposure(known.exposure.times_s[-1:], weights)
        return np.asarray(since.expected(known.exposure, pull, self._rates, self._jumps)[0])
