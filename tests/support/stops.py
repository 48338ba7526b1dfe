"""Notes every command that lets light through or moves a stage, on any simulated bench."""

from spadelab_sim.stage import SimulatedStage
from spadelab_sim.twin import Twin


class Actuations(list):
    def __init__(self, monkeypatch):
        super().__init__()
        self._watch(monkeypatch, Twin, "set_shutter", lambda n, opens: opens and f"open source {n + 1}")
        self._watch(monkeypatch, Twin, "set_output", lambda *_: "attenuate")
        for method in ("start_move", "start_reference", "enable_servo"):
            self._watch(monkeypatch, SimulatedStage, method, lambda *_, method=method: method)

    def _watch(self, monkeypatch, owner, method, describe):
        original = getattr(owner, method)

        def noted(device, *arguments):
            if description := describe(*arguments):
                self.append(description)
            return original(device, *arguments)

        monkeypatch.setattr(owner, method, noted)
