"""The stand-in for the stage of a source that has none."""

from spadelab_drivers.errors import Refused
from spadelab_drivers.protocols import StageState


class FixedMount:
    """A `Stage` whose whole travel is the position 0 mm. It is always ready, and talks to no device."""

    def identity(self) -> str:
        """Return a text that says that there is no stage."""
        return "none (the source is fixed)"

    def travel_mm(self) -> tuple[float, float]:
        """Return the lowest and highest position, which are both 0 mm."""
        return 0.0, 0.0

    def state(self) -> StageState:
        """Return the state of a stage that rests at 0 mm."""
        return StageState(0.0, referenced=True, servo_on=True, on_target=True)

    def start_move(self, position_mm: float) -> None:
        """Accept the position 0 mm, and raise `Refused` for any other."""
        if position_mm != 0:
            raise Refused("A fixed source", "it has no stage", "Move the other source")

    def start_reference(self) -> None:
        """Do nothing, since there is no reference mark."""

    def enable_servo(self) -> None:
        """Do nothing, since there is no servo."""

    def halt(self) -> None:
        """Do nothing, since nothing moves."""

    def close(self) -> None:
        """Do nothing, since there is no connection."""
