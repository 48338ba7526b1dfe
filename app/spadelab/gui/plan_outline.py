"""A draft plan as a list of indented rows, the changes to its order and nesting, and their history."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import NamedTuple

from spadelab.gui.plan_draft import PlanDraft
from spadelab.gui.step_draft import StepDraft
from spadelab.gui.sweep_draft import Draft, SweepDraft

# A chosen limit on the changes that can be undone.
_MOST_REMEMBERED = 200


class Row(NamedTuple):
    """One step of a draft, with its place in it."""

    step: Draft
    number: str
    """Such as "3.2" for the second step inside step 3."""
    siblings: list[Draft]
    """The list that holds the step."""
    sweeps: tuple[SweepDraft, ...]
    """The sweeps around the step, the outermost first."""

    @property
    def swept(self) -> list[str]:
        """The keys that the sweeps around the step set."""
        return [key for sweep in self.sweeps for key in sweep.keys]

    def at_first_point(self) -> Draft:
        """Return a copy of the step with the first values of the sweeps around it. Raises `InputError`."""
        point = {key: value for sweep in self.sweeps for key, value in sweep.first_point().items()}

        def changed(step: Draft) -> Draft:
            if isinstance(step, StepDraft):
                return step.with_values(point)
            sweep = step.copy()
            sweep.steps = list(map(changed, step.steps))
            return sweep

        return changed(self.step)


def rows_of(steps: list[Draft], prefix: str = "", sweeps: tuple[SweepDraft, ...] = ()) -> Iterator[Row]:
    """Yield a row for each step. A sweep's row is followed by those of its steps."""
    for number, step in enumerate(steps, 1):
        yield Row(step, f"{prefix}{number}", steps, sweeps)
        if isinstance(step, SweepDraft):
            yield from rows_of(step.steps, f"{prefix}{number}.", (*sweeps, step))


def insert(steps: list[Draft], new: Draft, after: Draft | None) -> list[Draft]:
    """Put a step after another, or last inside it if that is a sweep, or last in the plan for None.

    This and the other changes return the steps that are to be selected afterwards.
    """
    if after is None or isinstance(after, SweepDraft):
        (steps if after is None else after.steps).append(new)
    else:
        siblings = _row(steps, after).siblings
        siblings.insert(siblings.index(after) + 1, new)
    return [new]


def remove(steps: list[Draft], chosen: Collection[Draft]) -> list[Draft]:
    """Remove the chosen steps, and with a sweep all that is in it."""
    place = next((n for n, row in enumerate(rows_of(steps)) if row.step in chosen), 0)
    for row in _outermost(steps, chosen):
        row.siblings.remove(row.step)
    left = [row.step for row in rows_of(steps)]
    return left[place : place + 1] or left[-1:]


def duplicate(steps: list[Draft], chosen: Collection[Draft]) -> list[Draft]:
    """Put copies of the chosen steps, in their order, after the last of them."""
    if not (rows := _outermost(steps, chosen)):
        return []
    copies, last = [row.step.copy() for row in rows], rows[-1]
    place = last.siblings.index(last.step) + 1
    last.siblings[place:place] = copies
    return copies


def move(steps: list[Draft], chosen: Collection[Draft], down: bool) -> list[Draft]:
    """Move the chosen steps by one place. A step enters a sweep that it meets, and leaves one at its end."""
    moving = [row.step for row in _outermost(steps, chosen)][:: -1 if down else 1]
    if not moving or moving[0] is steps[-1 if down else 0]:
        return moving
    for step in moving:
        _, _, siblings, sweeps = _row(steps, step)
        place = siblings.index(step)
        beside = place + 1 if down else place - 1
        neighbour = siblings[beside] if 0 <= beside < len(siblings) else None
        siblings.remove(step)
        if neighbour is None:
            outer = _row(steps, sweeps[-1]).siblings
            outer.insert(outer.index(sweeps[-1]) + down, step)
        elif isinstance(neighbour, SweepDraft):
            neighbour.steps.insert(0 if down else len(neighbour.steps), step)
        else:
            siblings.insert(beside, step)
    return moving


def wrap(steps: list[Draft], chosen: Collection[Draft]) -> list[Draft]:
    """Put the chosen steps into a new sweep, at the place of the first."""
    rows = _outermost(steps, chosen)
    siblings, place = (
        (rows[0].siblings, rows[0].siblings.index(rows[0].step)) if rows else (steps, len(steps))
    )
    for row in rows:
        row.siblings.remove(row.step)
    siblings.insert(place, sweep := SweepDraft([row.step for row in rows]))
    return [sweep]


def unwrap(steps: list[Draft], sweep: SweepDraft) -> list[Draft]:
    """Replace a sweep by its steps."""
    siblings = _row(steps, sweep).siblings
    place = siblings.index(sweep)
    siblings[place : place + 1] = sweep.steps
    return list(sweep.steps)


def _row(steps: list[Draft], step: Draft) -> Row:
    return next(row for row in rows_of(steps) if row.step is step)


def _outermost(steps: list[Draft], chosen: Collection[Draft]) -> list[Row]:
    """Return the rows of the chosen steps, without those that lie inside a chosen sweep."""
    chosen = set(chosen)
    return [row for row in rows_of(steps) if row.step in chosen and chosen.isdisjoint(row.sweeps)]


class History:
    """The earlier states of a draft, for undo and redo. Selections are given as indices of rows."""

    def __init__(self, draft: PlanDraft) -> None:
        self._draft, self._states, self._now = draft, [draft.copy()], 0
        self._selections: list[tuple[Sequence[int], Sequence[int]]] = [((), ())]
        """For each state, the selection before and after the change that led to it."""
        self._field: Hashable = None

    @property
    def can_undo(self) -> bool:
        """Whether there is a change to undo."""
        return self._now > 0

    @property
    def can_redo(self) -> bool:
        """Whether a change was undone, and none was made since."""
        return self._now < len(self._states) - 1

    def note(self, before: Sequence[int], after: Sequence[int], field: Hashable = None) -> None:
        """Remember the draft after a change. Changes in a row to the same `field` count as one."""
        kept = self._now if field is not None and field == self._field else self._now + 1
        self._states = [*self._states[:kept], self._draft.copy()][-_MOST_REMEMBERED:]
        self._selections = [*self._selections[:kept], (before, after)][-_MOST_REMEMBERED:]
        self._now, self._field = len(self._states) - 1, field

    def undo(self) -> Sequence[int]:
        """Put the draft back as it was before the last change, and return the rows to select."""
        self._go_to(self._now - 1)
        return self._selections[self._now + 1][0]

    def redo(self) -> Sequence[int]:
        """Make the change that was undone again, and return the rows to select."""
        self._go_to(self._now + 1)
        return self._selections[self._now][1]

    def _go_to(self, state: int) -> None:
        self._now, self._field = state, None
        vars(self._draft).update(vars(self._states[state].copy()))
