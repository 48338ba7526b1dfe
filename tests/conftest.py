import gc
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from support import shared_runs

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_folder(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"../shared/{name} is not beside the checkout")
    return SHARED / name


@pytest.fixture(scope="session", autouse=True)
def _own_home(tmp_path_factory):
    """Commands keep a log, which must not land in the workspace of whoever runs the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPADELAB_HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(scope="session", autouse=True)
def _one_twin():
    """A test that names no seed gets the same twin every time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spadelab.bench.connect.secrets", SimpleNamespace(randbelow=lambda _: 7))
        yield


@pytest.fixture(scope="session", autouse=True)
def _share_runs(tmp_path_factory):
    """Each xdist worker has its temporary folder within the session's."""
    own = tmp_path_factory.getbasetemp()
    shared_runs.session_folder = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session")
def cases():
    return shared_folder("cases")


@pytest.fixture(scope="session")
def outside():
    return shared_folder("outside")


@pytest.fixture(scope="session")
def quick_run():
    """The preset on `sim`, with seed 1. Copy its folder before changing anything in it."""
    from spadelab.analysis.run import open_run
    from support.twin_runs import record

    folder = shared_runs.recorded_once("séance 1", lambda folder: record("quick", folder / "quick"))
    return open_run(folder / "quick")


def pytest_collection_finish():
    """The imported modules live to the end, so the cycle collector need not search them again and again."""
    gc.collect()
    gc.freeze()
