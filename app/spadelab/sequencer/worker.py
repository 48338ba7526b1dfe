"""Runs one procedure on PyMeasure's Worker, adapted so that it cannot hang or hide a failure."""

import threading
from typing import Any

from pymeasure.experiment import Procedure, Results, Worker

from spadelab.errors import SpadelabError
from spadelab.steps.base import BenchProcedure
from spadelab_drivers.errors import Cancelled
from spadelab_drivers.own import describe_failure


class GuardedWorker(Worker):  # type: ignore[misc]
    """The thread that runs one step."""

    def __init__(self, results: Results, procedure: BenchProcedure) -> None:
        super().__init__(results, port=None)  # A port would publish on every network interface.
        self.daemon = True
        self.procedure = procedure
        self._failure: BaseException | None = None

    def run(self) -> None:
        """Run the procedure.

        Unlike PyMeasure's method, always set a final status, and keep the first exception.
        """
        procedure = self.procedure
        procedure.should_stop, procedure.emit = procedure.rig.control.interrupted, self.emit
        self.update_status(Procedure.RUNNING)
        for phases in ((procedure.startup, procedure.execute), (procedure.shutdown,)):
            try:
                for phase in phases:
                    phase()
            except SystemExit as error:  # Only a lab's own step can raise it on this thread.
                problem = f"The step {type(procedure).__name__} raised {describe_failure(error)}"
                self._failure = self._failure or SpadelabError(f"{problem}. Raise an exception instead.")
            except BaseException as error:
                self._failure = self._failure or error
        if self._failure is None:
            self.update_status(Procedure.FINISHED)
        else:
            self.update_status(
                Procedure.ABORTED if isinstance(self._failure, Cancelled) else Procedure.FAILED
            )

    def handle_record(self, record: dict[str, Any]) -> None:
        """Put an emitted record in the step's `results`, so that it is stored only together with the step."""
        self.procedure.results.update(record)

    def run_to_end(self) -> None:
        """Start the thread, wait for it, and raise the procedure's exception if there was one."""
        self.start()
        threading.Thread.join(self)  # PyMeasure's join aborts the procedure when its time-out expires.
        if self._failure is not None:
            raise self._failure
