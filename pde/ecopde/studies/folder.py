"""A sweep's folder: whose study it holds, and which of its runs are finished."""

import contextlib
import itertools
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import msgspec

from ecopde.config.changes import file_entries
from ecopde.config.writing import written_out
from ecopde.errors import InputError
from ecopde.files import explained_write_errors, remove_partial_files, replacing
from ecopde.studies.design import Design, label
from ecopde.studies.tasks import RunSummary

STUDY, JOURNAL = ".study.json", ".finished.jsonl"
SUMMARY_CSV, SUMMARY_H5, REPLICATES_CSV, OVERVIEW = REPORTS = (
    "summary.csv",
    "summary.h5",
    "replicates.csv",
    "overview.png",
)


class Folder:
    def __init__(self, path: Path, design: Design, keeps_frames: bool, force: bool) -> None:
        self.path, self._design, self._keeps_frames = path, design, keeps_frames
        self._identity = json.loads(json.dumps(_identity(design) | {"keeps_frames": keeps_frames}))
        stored = self._stored_identity()
        self._resumes = stored == self._identity and not force
        self._stale = stored if force else None
        if force or self._resumes:
            return
        if stored is not None:
            raise InputError(
                f"{path} holds a different study. Choose another folder with `output`, or replace it with `force=True`."
            )
        for name in (*REPORTS, *map(design.file_name, design)):
            if (path / name).exists():
                raise InputError(
                    f"{path / name} is not from this study. Choose another folder with `output`, or use `force=True`."
                )

    def finished(self) -> dict[str, RunSummary]:
        """By label. A line that a kill cut short is passed over, and so is a run whose file has gone."""
        found = {}
        for line in self._journal_lines() if self._resumes else ():
            with contextlib.suppress(msgspec.MsgspecError):
                summary = msgspec.json.decode(line, type=RunSummary)
                path = self.run_path(summary.values)
                if summary.status != "failed" and (path is None or path.is_file()):
                    found[label(summary.values)] = summary
        return found

    def run_path(self, values: dict[str, float]) -> Path | None:
        return self.path / self._design.file_name(values) if self._keeps_frames else None

    @contextlib.contextmanager
    def journal(self, finished: dict[str, RunSummary]) -> Iterator[Callable[[RunSummary], object]]:
        """Marks the folder as this study's, and yields a function that notes a finished run."""
        with explained_write_errors(self.path):
            runs = map(self._design.file_name, self._design)
            remove_partial_files(self.path, itertools.chain([STUDY, JOURNAL, *REPORTS], runs))
            if not self._resumes:
                self._clear()
            with replacing(self.path / JOURNAL) as temporary:
                temporary.write_bytes(b"".join(msgspec.json.encode(run) + b"\n" for run in finished.values()))
            with replacing(self.path / STUDY) as temporary:
                temporary.write_text(json.dumps(self._identity), encoding="utf-8")
            with open(self.path / JOURNAL, "ab", buffering=0) as file:
                yield lambda run: file.write(msgspec.json.encode(run) + b"\n")

    def _clear(self) -> None:
        """Removes only what this study would write, and the runs of the study that it replaces."""
        varied = self._stale.get("vary") if isinstance(self._stale, dict) else None
        old = list(varied) if isinstance(varied, dict) else None
        for path in self.path.glob("*=*.h5"):
            if [part.partition("=")[0] for part in path.stem.split(",")] == old:
                path.unlink()
        for name in (*REPORTS, *map(self._design.file_name, self._design)):
            (self.path / name).unlink(missing_ok=True)

    def _journal_lines(self) -> Iterator[bytes]:
        with contextlib.suppress(OSError), open(self.path / JOURNAL, "rb") as file:
            yield from file

    def _stored_identity(self) -> Any:
        try:
            return json.loads((self.path / STUDY).read_bytes())
        except FileNotFoundError:
            return None
        except (OSError, ValueError):
            return "unreadable"


def _identity(design: Design) -> dict[str, Any]:
    settings = written_out(design.setup)
    settings.pop("title", None)
    entries = file_entries(settings)
    for key, content in design.setup.from_files.items():  # by content, so that the study can be moved
        entries[key]["file"] = content.checksum
    given = msgspec.to_builtins(design.setup.config.time)  # it may be an expression in what is varied
    given = {key: value for key, value in given.items() if key != "period" or value}  # older studies lack the key
    return {"settings": settings | {"time": given}, "vary": design.axes, "order": list(design.axes)}
