"""The cache file of a trace's overview, beside its pieces. It can always be recomputed from the volts."""

import contextlib
import dataclasses
import io
import json
import logging
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.traces.mean import TraceMean
from spadelab.analysis.traces.overview import Gap, Overview, ParameterSummary
from spadelab.analysis.traces.pieces import FLAGS
from spadelab.analysis.traces.response import DriveResponse, Response
from spadelab.analysis.traces.running_statistics import Histogram
from spadelab.inference.timeseries.spectral_line import SpectralLine
from spadelab.inference.timeseries.stability import Stability
from spadelab.records.drive import Drive
from spadelab.records.durable import write_durably

log = logging.getLogger(__name__)

FILE_NAME = "overview.npz"


def store_overview(folder: Path, fingerprint: str, overview: Overview) -> None:
    """Write the overview with the fingerprint of its inputs. A failure to write is only logged."""
    arrays: dict[str, Any] = {}

    def set_aside(array: object) -> dict[str, str]:
        name = f"array{len(arrays)}"
        arrays[name] = array
        return {"array": name}

    # The assumptions are part of the fingerprint, so whoever loads the file has them.
    fields = dataclasses.asdict(
        overview, dict_factory=lambda items: {k: v for k, v in items if k != "assumed"}
    )
    for name, series in overview.series.items():
        if series.stability is not None:
            fields["series"][name]["stability"]["lines"] = [line.as_json() for line in series.stability.lines]
    text = json.dumps(fields, default=set_aside)
    buffer = io.BytesIO()
    np.savez(buffer, fingerprint=fingerprint, overview=text, **arrays)
    try:
        write_durably(folder / FILE_NAME, buffer.getvalue())
    except OSError as error:
        log.info("The overview in %s is not kept, and will be worked out again: %s", folder, error)


def load_overview(folder: Path, fingerprint: str, assumed: Assumptions) -> Overview | None:
    """Return the cached overview, or None if it is missing, damaged, or has another fingerprint."""
    unusable = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile)
    with contextlib.suppress(*unusable), (folder / FILE_NAME).open("rb") as stream, np.load(stream) as file:
        if str(file["fingerprint"]) == fingerprint:
            return _overview(
                json.loads(
                    str(file["overview"]),
                    object_hook=lambda each: file[each["array"]] if "array" in each else each,
                ),
                assumed,
            )
    return None


def _overview(fields: Mapping[str, Any], assumed: Assumptions) -> Overview:
    rebuilt = {
        "series": {name: _series(each) for name, each in fields["series"].items()},
        "flag_counts": {FLAGS[name]: count for name, count in fields["flag_counts"].items()},
        "gaps": tuple(Gap(*each) for each in fields["gaps"]),
        "damaged": tuple(fields["damaged"]),
        "mean": fields["mean"] and _mean(fields["mean"], assumed),
        "response": fields["response"] and _response(fields["response"]),
    }
    return Overview(**{**fields, **rebuilt}, assumed=assumed)


def _mean(fields: Mapping[str, Any], assumed: Assumptions) -> TraceMean:
    flags = tuple(FLAGS[name] for name in fields["flags"])
    return TraceMean(**{**fields, "determined": tuple(fields["determined"]), "flags": flags}, assumed=assumed)


def _response(fields: Mapping[str, Any]) -> DriveResponse:
    responses = {name: Response(*each) for name, each in fields["responses"].items()}
    return DriveResponse(Drive(*fields["drive"]), fields["commanded_amplitude"], responses)


def _series(fields: Mapping[str, Any]) -> ParameterSummary:
    if (stability := fields["stability"]) is not None:
        stability = Stability(
            **stability | {"lines": tuple(SpectralLine(**each) for each in stability["lines"])}
        )
    return ParameterSummary(
        **{**fields, "histogram": Histogram(*fields["histogram"]), "stability": stability}
    )
