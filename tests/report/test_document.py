import csv
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import pytest

from spadelab.errors import InputError
from spadelab.formatting import scientific
from spadelab.report import ReportOptions, write_report
from spadelab.report.style import printable
from support.report_runs import ODD_TEXT, copy_of, damaged_copy
from support.report_runs import pages_of as texts

OTHER_SCRIPTS = "Ωμέγα Привет 实验 テスト 한국"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def unstarted(quick, tmp_path_factory):
    """A run that stopped before its calibration. Its report has no figures, and so is quick to write."""
    return copy_of(quick, tmp_path_factory.mktemp("unstarted") / "run", "calibrate")


def test_a_whole_report_from_a_worker_thread(quick, tmp_path):
    record, heard = contents(quick.path), []
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}), ThreadPoolExecutor(1) as worker:
        settings = dict(matplotlib.rcParams.copy())
        arguments = {"csv": tmp_path / "scenes.csv", "progress": lambda *both: heard.append(both)}
        written = worker.submit(write_report, quick, tmp_path / "report.pdf", **arguments).result()
        assert dict(matplotlib.rcParams.copy()) == settings
    assert sorted(written) == sorted(tmp_path.iterdir())
    assert contents(quick.path) == record

    pages = texts(written[0])
    assert heard == [(done, len(pages)) for done in range(len(pages) + 1)]
    assert all("SIMULATED DATA" in page for page in pages)
    for modes in (quick.modes, quick.first_modes):
        overall = quick.analyse(modes, intervals=False).overall
        assert " ".join(map(scientific, (*overall.bias, *overall.sigma))) in pages[0]
    titles = [
        "Calibration 1 of 1",
        "Estimate against",
        "Errors and 95%",
        "Scatter against",
        "Identical sources",
    ]
    titles += ["Shot-noise bounds", "Loss landscape", "Drift, as the scenes", "Provenance"]
    places = [next(number for number, page in enumerate(pages) if title in page) for title in titles]
    assert places == sorted(places)
    rows = list(csv.DictReader(written[1].read_text().splitlines()))
    assert [float(row["d"]) for row in rows] == [scene.mean[0] for scene in quick.analyse().scenes]


def test_single_figures_say_that_they_are_simulated(quick, tmp_path, monkeypatch):
    monkeypatch.setattr("spadelab.analysis.study.Study.identical", [])  # for speed
    monkeypatch.setattr("spadelab.report.sections.bound_pages", lambda *_: ())
    run = copy_of(quick, tmp_path / "run", "scene")
    (svg,) = write_report(run, figures=tmp_path / "figures")
    assert svg.name == "calibration-1.svg"
    assert {"SIMULATED DATA", "position x (w₀)"} <= {
        text.strip() for text in ElementTree.parse(svg).getroot().itertext()
    }
    (png,) = write_report(run, figures=tmp_path / "figures", figure_format="png")
    assert png.read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("error")
def test_a_users_text_stays_text_and_hardware_is_not_stamped(quick, tmp_path):
    plan = quick.manifest.plan | {"name": ODD_TEXT * 30, "description": "bell\x07 here"}
    run = copy_of(quick, tmp_path / ("实验 $x_1$ " + "long" * 20), "calibrate", simulated=False, plan=plan)
    run.folder.add_note(f"{ODD_TEXT}\nsecond line \ud800")
    run.folder.journal.append("fault", device="DAQ", message="DAQ: cable $5 fell out")
    run.folder.add_note(OTHER_SCRIPTS)
    (pdf,) = write_report(run, tmp_path / "report.pdf", helper=None)  # a released argument
    text = " ".join(texts(pdf))
    for expected in (
        f"{ODD_TEXT} second line <U+D800>",
        printable(OTHER_SCRIPTS),  # A computer without CJK fonts prints those characters' codes.
        "Ωμέγα Привет",
        "$x_1$",
        "bell<U+0007> here",
        "cable $5 fell out",
        "1 fault",
    ):
        assert expected in text
    assert "SIMULATED" not in text
    assert all("INCOMPLETE RUN" in page for page in texts(pdf))


def test_a_damaged_calibration_is_named_and_its_scenes_are_listed(quick, tmp_path):
    (pdf,) = write_report(damaged_copy(quick, tmp_path / "run", "calibrate"), tmp_path / "report.pdf")
    first, *rest = texts(pdf)
    flagged, provenance = (
        next(page for page in rest if title in page) for title in ("Flagged", "Provenance")
    )
    assert "No result" in first
    assert "the record is damaged" in first
    assert flagged.count("d, c, p no calibration") == len(quick.scenes)
    assert "calibrate.h5 is damaged" in provenance


def test_a_cancelled_report_leaves_the_earlier_one(unstarted, tmp_path):
    (tmp_path / "report.pdf").write_bytes(b"earlier")

    def cancel(done, count):
        if done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_report(unstarted, tmp_path / "report.pdf", progress=cancel)
    assert contents(tmp_path) == {tmp_path / "report.pdf": b"earlier"}


@pytest.mark.parametrize(
    ("argument", "name"),
    [
        ("out", "run.json"),
        ("out", "steps/a.pdf"),
        ("csv", "summary.csv"),
        ("csv", "Summary.CSV"),
        ("figures", "steps"),
    ],
)
def test_the_record_of_any_run_is_never_written_over(quick, unstarted, argument, name):
    for run in (quick, unstarted):
        before = contents(run.path)
        with pytest.raises(InputError, match="record of a run"):
            write_report(unstarted, **{argument: run.path / name})
        assert contents(run.path) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"out": None}, "--out.*--figures.*--csv"),
        ({"out": "thesis.tex"}, r"thesis\.tex.*\.pdf"),
        ({"figure_format": "bmp"}, "svg.*png.*bmp"),
        ({"options": ReportOptions(scene=99)}, "scene 99"),
        ({"options": ReportOptions(time_bin=100)}, "bin 100"),
        ({"options": ReportOptions(photons=0)}, "photon"),
        ({"options": ReportOptions(modes=["HG00", "HG1O", "HG20"])}, "HG1O"),
    ],
)
def test_bad_options_write_nothing(quick, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        write_report(quick, **{"out": "report.pdf"} | arguments)
    assert not list(tmp_path.iterdir())


def test_the_command_needs_neither_pyplot_nor_qt(unstarted, tmp_path):
    script = """
import sys
from spadelab.cli import main
try:
    main()
finally:
    assert not {"matplotlib.pyplot", "PyQt6"} & set(sys.modules)
"""
    out = tmp_path / "new" / "report.pdf"
    command = [sys.executable, "-c", script, "report", unstarted.path, "--out", out]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout.splitlines() == [str(out)]
    assert result.stderr.startswith("Warning: The run is incomplete, and is reported as it stands.\n")
    assert "no calibration" in texts(out)[0]
