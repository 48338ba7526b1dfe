"""One axis of a PI controller, such as a V-522 stage on a C-413."""

import math
from typing import Any

from spadelab_drivers.errors import Refused
from spadelab_drivers.pi_controller import PiController
from spadelab_drivers.protocols import StageState

__all__ = ["PiController", "PiStage"]


class PiStage:
    """One axis of a `PiController`, which follows the `Stage` protocol.

    Two stages may share a controller. `halt` and `close` then act on both.
    """

    def __init__(self, controller: PiController, axis: str) -> None:
        self._controller = controller
        self._axis = axis

    def identity(self) -> str:
        """Return the controller's identity and the name of the axis."""
        with self._controller.querying(self._axis):
            return f"{self._controller.identity()}, axis {self._axis}"

    def travel_mm(self) -> tuple[float, float]:
        """Return the lowest and highest position that the controller allows, in mm."""
        with self._controller.querying(self._axis) as gcs:
            return self._ask(gcs.qTMN), self._ask(gcs.qTMX)

    def state(self) -> StageState:
        """Return the state of the axis, or raise the error of a motion that has failed."""
        with self._controller.querying(self._axis) as gcs:
            # In this order, a stage reported on target has its final position and had its servo on.
            referenced = bool(self._ask(gcs.qFRF))
            on_target = bool(self._ask(gcs.qONT))
            position_mm = self._ask(gcs.qPOS)
            servo_on = bool(self._ask(gcs.qSVO))
            self._controller.check_motion(
                self._axis, servo_on, ended=(referenced and on_target) or not servo_on
            )
        return StageState(position_mm, referenced, servo_on, on_target and servo_on)

    def settings(self) -> dict[str, float | str]:
        """Return the velocity in mm/s and the control mode, where the controller lists a query for them.

        A controller does not answer a query that it does not list.
        """
        with self._controller.querying(self._axis) as gcs:
            queries = {"velocity_mm_per_s": "qVEL", "control_mode": "qCMO"}
            return {key: self._ask(getattr(gcs, name)) for key, name in queries.items() if name in gcs.funcs}

    def start_move(self, position_mm: float) -> None:
        """Start a move to an absolute position in mm, without waiting for its end."""
        # PIPython would transmit NaN. The controller itself checks the travel, the reference and the servo.
        if not math.isfinite(position_mm):
            raise Refused(
                f"{self._controller.name}, axis {self._axis}",
                f"{position_mm} is not a position",
                "Give a finite number of millimetres",
            )
        self._controller.command(self._axis, lambda gcs: gcs.MOV(self._axis, float(position_mm)), moves=True)

    def start_reference(self) -> None:
        """Enable the motor, the servo and referencing mode, then start the move to the reference mark."""
        self._controller.command(
            self._axis, lambda gcs: gcs.FRF(self._axis), moves=True, switch_on=("EAX", "SVO", "RON")
        )

    def enable_servo(self) -> None:
        """Enable the motor, and switch the servo on."""
        self._controller.command(self._axis, lambda gcs: gcs.SVO(self._axis, True), switch_on=("EAX",))

    def halt(self) -> None:
        """Stop every axis of the controller at once."""
        self._controller.halt()

    def close(self) -> None:
        """Close the connection to the controller, and leave the servo on."""
        self._controller.close()

    def _ask(self, query: Any) -> float:
        value = float(query(self._axis)[self._axis])
        if not math.isfinite(value):
            raise ValueError(f"{value} is not a number")
        return value
