"""Kills real `spadelab run` and `spadelab resume` processes, and checks the run folder after each kill."""

import subprocess
import sys
import time
from collections import Counter

from spadelab.analysis.run import open_run
from spadelab.records.folder import MANIFEST, RunFolder
from support.prepared_bench import digests, events

MOMENTS = ("starting up", "between journal entries", "at a step's write")
_WEIGHTS = (1, 6, 3)
_MOST_ENTRIES_AHEAD = 24
_HUNG_AFTER_S = 600


def launch(plan, out, seed):
    """What a user would type next. A run that was killed before it had a manifest is started again."""
    words = ["resume", out] if (out / MANIFEST).exists() else ["run", plan, "--out", out, "--seed", seed]
    command = [sys.executable, "-m", "spadelab", *map(str, words), "--yes"]
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )


def _entries(out):
    journal = out / "journal.jsonl"
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


def _await(process, condition, poll_s):
    deadline = time.monotonic() + _HUNG_AFTER_S
    while process.poll() is None and not condition():
        assert time.monotonic() < deadline, "the run hangs"
        time.sleep(poll_s)


def _await_moment(process, out, moment, random):
    """Counted in journal entries, so that a slow machine is struck in the same places as a fast one."""
    if moment == "starting up":
        time.sleep(random.uniform(0, 3))
        return
    wanted = _entries(out) + random.randint(1, _MOST_ENTRIES_AHEAD)
    _await(process, lambda: _entries(out) >= wanted, 0.002)
    if moment == "at a step's write":
        before = set(out.glob("steps/*"))
        _await(process, lambda: set(out.glob("steps/*")) != before, 0.0001)
    else:
        time.sleep(random.uniform(0, 0.05))


class KilledRun:
    def __init__(self, plan, out, seed, random):
        self.plan, self.out, self.seed, self.random = plan, out, seed, random
        self.finished = False
        self.tally = Counter()
        """Kills by the moment aimed at, by the kind of step under way, and by what they left behind."""
        self._kept = {}

    def go_on(self, kill=True):
        """Returns whether the process was killed before it could end."""
        moment = self.random.choices(MOMENTS, _WEIGHTS)[0]
        with launch(self.plan, self.out, self.seed) as process:
            try:
                if kill:
                    _await_moment(process, self.out, moment, self.random)
                else:
                    process.wait(_HUNG_AFTER_S)
                killed = process.poll() is None
            finally:
                process.kill()
            said = process.communicate()[1].decode(errors="replace")
        assert killed or process.returncode == 0, said
        self.finished = not killed
        if killed:
            self.tally[moment] += 1
        if (self.out / MANIFEST).exists():
            self._check(count=killed and moment != "starting up")
        return killed

    def _check(self, count):
        now = digests(self.out)
        assert self._kept.items() <= now.items(), "a finished step was lost or changed"
        announced = {entry["file"] for entry in events(self.out, "stored")}
        assert announced <= now.keys(), "a step that the journal calls stored is missing"
        if count:
            self.tally.update(f"in {entry['kind']}" for entry in events(self.out, "step")[-1:])
            self.tally["left a draft"] += any(self.out.glob("steps/*.part"))
            self.tally["left a step unannounced"] += bool(now.keys() - self._kept.keys() - announced)
        self._kept = now
        folder = RunFolder(self.out)
        planned = [step.plan_index for step in folder.steps() if step.plan_index is not None]
        assert not folder.damaged, folder.damaged
        assert planned == list(range(len(planned))), "a step of the plan was skipped or doubled"
        if self.finished:
            self._check_whole()

    def _check_whole(self):
        run = open_run(self.out)
        scenes = list(range(run.manifest.scene_count))
        assert run.complete
        assert [step.parameters["index"] for step in run.folder.steps() if step.kind == "scene"] == scenes
        rows = (self.out / "summary.csv").read_text(encoding="utf-8").splitlines()
        assert [int(row.partition(",")[0]) for row in rows if row[0].isdigit()] == scenes
        assert not any(self.out.rglob("*.part"))
