# SPDX-License-Identifier: GPL-3.0-or-later
"""A sweep on disk: the CSV, and beside it a JSON file with the settings and the counts so far."""

from __future__ import annotations

import hashlib
import json
import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

from lcgnet import load_model
from lcgnet.atomic import atomic_write

from . import report
from .plan import Plan
from .scores import Score, Scores
from .tally import Point

# Format 2 has a code in its settings, and counts of blocks. A sweep with no code keeps format 1.
FORMAT = 2
_KIND = "lcgnet ber"
# The checksums of bundled models that have since been trained anew, with their names.
_SUPERSEDED = {"8f007dd26c1dca14bd250d8249e0691359fbe474f3191fb9b0bb50464747cd79": "x-any"}
_WAY_OUT = "choose another -o, or add --overwrite to start anew"


class Record:
    """The files of one result. The JSON file is written first, and the CSV derives from it."""

    def __init__(self, path: Path, sweep: Plan) -> None:
        if path.suffix.lower() != ".csv":
            raise ValueError(f"a sweep's result takes a name that ends in .csv, not {path}")
        self.csv_path, self.json_path = path, path.with_suffix(".json")
        self._sweep = sweep
        self._settings = sweep.settings()
        self._version = sweep.version
        self._rows_saved: int | None = None
        self._csv_checksum = ""
        # The version and the models that made the first counts, where others made the rest.
        self._begun_with: dict[str, str] = {}

    def load(self, extend: bool, others: Sequence[Path] = ()) -> list[Point]:
        """The sweep's points with the counts saved so far. Refuses files that are not this sweep's.

        With ``extend``, the limits may have grown, and the saved SNRs join the sweep's.
        """
        points = {snr: Point(self._sweep, snr) for snr in self._sweep.snrs_db}
        if not self.json_path.exists():
            for path in (self.csv_path, *others):
                if path.exists():
                    raise FileExistsError(
                        f"{path} exists, with no {self.json_path.name} to say how it was made; "
                        + _WAY_OUT
                    )
            return list(points.values())
        try:
            saved = self._read()
            snrs = [float(entry["snr_db"]) for entry in saved["points"]]
            if any(map(math.isnan, snrs)):
                raise ValueError("an SNR is NaN")
            superseded = self._superseded(saved["settings"])
            self._check_settings(saved["settings"], snrs, extend, superseded)
            self._begun_with = dict(saved.get("begun_with", {}))
            for snr, entry in zip(snrs, saved["points"], strict=True):
                points[snr] = self._read_point(snr, entry)
            version = str(saved["version"])
            checksums = list(saved["csv_sha256"])
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(
                f"{self.json_path} is damaged, or was not written by lcgnet ber ({cause}); "
                + _WAY_OUT
            ) from None
        if all(point.is_done for point in points.values()):
            self._version = version
            for label, checksum in superseded.items():
                self._settings["detectors"][label]["model_sha256"] = checksum
        elif version.partition(".")[0] != self._version.partition(".")[0]:
            raise FileExistsError(
                f"{self.csv_path} was begun by gr-lcgnet {version}, whose counts cannot be mixed "
                f"with those of {self._version}; {_WAY_OUT}"
            )
        elif superseded or version != self._version:
            self._begun_with = {"version": version} | superseded | self._begun_with
            warnings.warn(
                f"{self.csv_path} was begun by gr-lcgnet {version}, and "
                f"{', '.join(superseded) or 'its detectors may have'} changed since. Its counts "
                "are kept, and mixed with new ones: --overwrite measures them anew",
                stacklevel=2,
            )
        self._check_csv(checksums)
        return sorted(points.values(), key=lambda point: point.snr_db)

    def save(self, points: Sequence[Point]) -> None:
        """Write the counts, and the CSV too if a point has been finished since the last time."""
        done = sum(point.is_done for point in points)
        if done != self._rows_saved:
            rows = report.rows_of(self._sweep, points)
            table = report.as_csv(rows, report.columns_of(self._sweep))
            # Until the new CSV is in place, the old one is ours too.
            old = [self.csv_path.read_bytes()] if self.csv_path.exists() else []
            self._save_counts(points, [*map(_checksum, [*old, table])])
            with atomic_write(self.csv_path) as file:
                file.write(table)
            self._rows_saved, self._csv_checksum = done, _checksum(table)
        self._save_counts(points, [self._csv_checksum])

    def _save_counts(self, points: Sequence[Point], checksums: list[str]) -> None:
        content = {
            "kind": _KIND,
            "format": 1 if self._sweep.score is Score else FORMAT,
            "version": self._version,
            **({"begun_with": self._begun_with} if self._begun_with else {}),
            "finished": all(point.is_done for point in points),
            "csv_sha256": checksums,
            "definitions": {
                f"{axis}_db": words for axis, words in report.definitions(self._sweep).items()
            },
            "settings": self._settings,
            "points": [
                {
                    "snr_db": point.snr_db if math.isfinite(point.snr_db) else "inf",
                    "chunks": point.chunks,
                    "summed": _plain(point.summed),
                    "held": {number: _plain(scores) for number, scores in point.held.items()},
                }
                for point in points
            ],
        }
        with atomic_write(self.json_path) as file:
            file.write(json.dumps(content, indent=1).encode() + b"\n")

    def _read(self) -> dict[str, Any]:
        saved = json.loads(self.json_path.read_bytes())
        if saved["kind"] != _KIND:
            raise ValueError(f"its kind is {saved['kind']!r:.40}")
        if _count(saved["format"]) not in range(1, FORMAT + 1):
            raise FileExistsError(
                f"{self.json_path} has format {saved['format']!r:.20} and this release reads "
                f"formats 1 to {FORMAT}; upgrade gr-lcgnet, {_WAY_OUT}"
            )
        return saved

    def _read_point(self, snr_db: float, entry: dict[str, Any]) -> Point:
        point = Point(self._sweep, snr_db)
        point.chunks, point.summed = _count(entry["chunks"]), self._read_scores(entry["summed"])
        for number, scores in entry["held"].items():
            point.add(int(number), self._read_scores(scores))
        return point

    def _read_scores(self, saved: dict[str, Any]) -> Scores:
        scores = {}
        for label in self._settings["detectors"]:
            scores[label] = score = _read_like(self._sweep.score(), saved[label])
            if score.counts.bits != score.counts.groups * self._sweep.bits_per_group:
                raise ValueError(f"the counts of {label} do not fit the settings")
        return scores

    def _superseded(self, saved: dict[str, Any]) -> dict[str, str]:
        """The saved checksum of each detector that now has a later release of its bundled model."""
        found = {}
        for label, settings in self._settings["detectors"].items():
            old, new = (
                saved["detectors"].get(label, {}).get("model_sha256"),
                settings["model_sha256"],
            )
            if old in _SUPERSEDED and old != new == load_model(_SUPERSEDED[old]).checksum:
                found[label] = old
        return found

    def _check_settings(
        self, saved: dict[str, Any], snrs: list[float], extend: bool, superseded: Iterable[str]
    ) -> None:
        old = _flat(saved) | {"snr": sorted(snrs)}
        new = _flat(self._settings) | {"snr": sorted(self._sweep.snrs_db)}
        # A channel file is known by its checksum, and may move.
        names = dict.fromkeys(["code", *new, *old])
        changed = [name for name in names if old.get(name) != new.get(name)]
        free = ["channel_options.path", *(f"detectors.{name}.model_sha256" for name in superseded)]
        changed = [name for name in changed if name not in free]
        grown = [n for n in changed if n == "snr" or (n in ("errors", "bits") and new[n] > old[n])]
        if not changed or (extend and changed == grown):
            return
        name = next((name for name in changed if name not in grown), changed[0])
        hint = "add --extend to go on from it, " if changed == grown else ""
        raise FileExistsError(
            f"{self.csv_path} and {self.json_path.name} were made with other settings ({name} was "
            f"{old.get(name)!s:.70}, and is now {new.get(name)!s:.70}); {hint}{_WAY_OUT}"
        )

    def _check_csv(self, checksums: list[str]) -> None:
        """Refuse a CSV that holds anything which saving would not bring back."""
        if not self.csv_path.exists():
            return
        if _checksum(self.csv_path.read_bytes()) not in checksums:
            raise FileExistsError(
                f"{self.csv_path} has been edited or replaced since {self.json_path.name} was "
                "written; move it away, and it will be made again from the saved counts"
            )


def _checksum(table: bytes) -> str:
    """Git may change the ends of lines, and that is no edit."""
    return hashlib.sha256(table.replace(b"\r\n", b"\n")).hexdigest()


def _plain(scores: Scores) -> dict[str, Any]:
    return {label: asdict(score) for label, score in scores.items()}


def _read_like(empty: Any, saved: Any) -> Any:
    """A score or one of its fields, of the type that `empty` has."""
    if is_dataclass(empty):
        kind: Any = type(empty)
        return kind(*(_read_like(value, saved[name]) for name, value in vars(empty).items()))
    return float(saved) if isinstance(empty, float) else _count(saved)


def _count(value: Any) -> int:
    """Some JSON tools write 3 as 3.0."""
    if type(value) not in (int, float) or value < 0 or value % 1:
        raise ValueError(f"{value!r:.40} is not a count")
    return int(value)


def _flat(settings: dict[str, Any]) -> dict[str, Any]:
    """Spell nested settings as "outer.inner", with the list of detectors ahead of their details."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if name == "detectors":
            flat[name] = ",".join(sorted(value))
        if isinstance(value, dict):
            flat |= {f"{name}.{inner}": each for inner, each in _flat(value).items()}
        else:
            flat[name] = value
    return flat
