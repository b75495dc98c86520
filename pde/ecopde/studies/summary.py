"""The result of a sweep, and its tables on disk."""

import collections
import csv
import dataclasses
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ecopde.errors import InputError
from ecopde.files import replacing
from ecopde.inputs.layout import FORMAT_VERSION
from ecopde.inputs.result_files import opened
from ecopde.report import Report, jsonable, shown
from ecopde.studies.design import Design, label
from ecopde.studies.folder import OVERVIEW, REPLICATES_CSV, SUMMARY_CSV, SUMMARY_H5
from ecopde.studies.statistics import Replicates
from ecopde.studies.tasks import RunSummary
from ecopde.version import __version__

LISTED_RUNS = 40
TEXT_COLUMNS = ("file", "status", "outcome", "tendency", "points", "warnings", "error", "survivors")


@dataclass(frozen=True)
class CriticalLength:
    values: dict[str, float]
    critical_length: float


@dataclass(repr=False, eq=False)
class Sweep(Report):
    """The summaries of many runs.

    Attributes
    ----------
    title, folder
        The problem's title, and where the runs are stored, if anywhere.
    varied, length
        The names that were varied, and the one among them that is the domain's length.
    runs
        For each run its `values`, its `file`, and the main fields of its `Result`. `failed` lists those that
        failed.
    replicates
        For each combination of values, the shares of patterns and extinctions, and the mean lifetime.
    critical_lengths
        The Floquet critical length for each combination of the other values, where there is one.
    wave_windows, waves_tried_to
        For a stored sweep over a ring's length alone: the lengths with a stable travelling wave, and the longest that
        was quick enough to try. `ecopde.waves` goes further.

    Examples
    --------
    >>> logistic = {"equations": {"u": "u*(1 - u) - h*u"}, "parameters": {"h": 0}, "initial": {"u": 0.5}}
    >>> study = ecopde.sweep(ecopde.load(logistic, end=100), {"h": [0.25]})
    >>> study.runs[0].values, round(study.runs[0].mean["u"], 4)
    ({'h': 0.25}, 0.75)
    """

    title: str
    folder: str | None
    varied: list[str]
    length: str | None  # the varied name that is the domain's length
    runs: list[RunSummary]
    replicates: list[Replicates]
    critical_lengths: list[CriticalLength]
    wave_windows: list[list[float]] = dataclasses.field(default_factory=list)
    waves_tried_to: float | None = None

    @property
    def failed(self) -> list[RunSummary]:
        return [run for run in self.runs if run.status == "failed"]

    def _lines(self) -> Iterator[str]:
        if self.replicates:
            for group in self.replicates[:LISTED_RUNS]:
                shares = {"patterned": group.patterned, "extinct": group.extinct}
                parts = [
                    f"{key} {shown(e.value, 2)} ({shown(e.low, 2)} to {shown(e.high, 2)})" for key, e in shares.items()
                ]
                yield f"{label(group.values) or 'all'}: {group.runs} runs, {', '.join(parts)}"
        elif len(self.runs) <= LISTED_RUNS:
            for run in self.runs:
                more = f" (needs t = {run.time_needed:g})" if run.time_needed else ""
                more += f" ({run._detail})" if run._detail else ""
                yield f"{label(run.values):<16} {run.kind}{more}"
        counts = collections.Counter(run.kind for run in self.runs)
        yield f"{len(self.runs)} runs: {', '.join(f'{count} {outcome}' for outcome, count in counts.items())}"
        if self.folder:
            yield f"Results are in {self.folder}; see {Path(self.folder, OVERVIEW)} and {SUMMARY_CSV}."


def write_summary(sweep: Sweep, folder: Path, config: str) -> None:
    import h5py

    columns = _columns(sweep.runs)
    _write_csv(folder / SUMMARY_CSV, columns)
    if sweep.replicates:
        _write_csv(folder / REPLICATES_CSV, _columns(sweep.replicates))
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(
            format_version=FORMAT_VERSION, ecopde_version=__version__, config=config, runs=len(sweep.runs)
        )
        for group, table in (("", columns), ("replicates/", _columns(sweep.replicates))):
            for (field, part), cells in table.items():
                is_text = field in TEXT_COLUMNS
                values = np.array([c or "" for c in cells], h5py.string_dtype()) if is_text else np.array(cells, float)
                file[f"{group}{field}/{part}".rstrip("/")] = values
        file["report"] = json.dumps(sweep.to_dict())
    with replacing(folder / SUMMARY_H5) as temporary:
        temporary.write_bytes(image.getbuffer())


def read_summary(path: Path) -> Sweep:
    if not path.exists():
        raise InputError(
            f"{path.parent} holds no finished sweep: it has no {SUMMARY_H5}. Run the sweep to its end first."
        )
    with opened(path) as file:
        sweep = msgspec.json.decode(msgspec.convert(file["report"][()], bytes), type=Sweep)
    # The folder may have been moved, and nothing outside it is to be read.
    sweep.folder = str(path.parent)
    sweep.runs = [
        dataclasses.replace(run, file=run.file and str(path.parent / Design.file_name(run.values)))
        for run in sweep.runs
    ]
    return sweep


def _columns(records: Sequence[RunSummary | Replicates]) -> dict[tuple[str, str], list[Any]]:
    """By field, and by key where the field is a table."""
    columns: dict[tuple[str, str], list[Any]] = {}
    for index, record in enumerate(map(jsonable, records)):
        for field, value in record.items():
            if field == "file" and value:
                value = Path(value).name
            elif isinstance(value, list):
                value = (" x " if field == "points" else " ").join(map(str, value))
            for part, cell in value.items() if isinstance(value, Mapping) else [("", value)]:
                if (field, part) not in columns:
                    columns[field, part] = [None] * len(records)
                columns[field, part][index] = cell
    order = [f.name for f in dataclasses.fields(records[0])] if records else []
    return dict(sorted(columns.items(), key=lambda item: order.index(item[0][0])))


def _write_csv(path: Path, columns: dict[tuple[str, str], list[Any]]) -> None:
    def inert(cell: object) -> object:  # a spreadsheet would run text that starts like a formula
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    header = [
        part if field == "values" else f"{field}_{part}".removesuffix("_value").rstrip("_") for field, part in columns
    ]
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(inert, row) for row in (header, *zip(*columns.values())))
