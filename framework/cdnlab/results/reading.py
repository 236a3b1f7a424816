"""Reads the manifest and the run files."""

import json
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from cdnlab.errors import InputError
from cdnlab.model.results import ERROR, Result, Results
from cdnlab.results.files import file_hash, json_hash

_log = logging.getLogger("cdnlab")

FORMAT = 1
MANIFEST, RUNS = "manifest.json", "runs"
_UNFINISHED = "the run has not finished, or its file is damaged. Repeat the command."
_PARTS = {"command": str, "scenario": dict, "compared": list, "versions": dict, "runs": list}


class Stored(NamedTuple):
    result: Result
    files: Mapping[Path, str]
    """The run's other files, each with its hash."""
    consulted: Mapping[str, str]
    """The hashes of files that its plugins may have read."""
    opened: Mapping[str, str]
    """The states of those that they were seen to read, by their paths."""

    def is_whole(self, pattern: str) -> bool:
        """Say whether the files with such a name are all as they were written."""
        files = ((path, known) for path, known in self.files.items() if path.match(pattern))
        return all(path.is_file() and file_hash(path) == known for path, known in files)


def read_results(folder: Path) -> Results:
    """Return the runs of the folder's latest scenario. One that is missing has an error."""
    manifest = read_manifest(folder)
    runs = [
        stored.result if stored else Result(row={**entry["settings"], ERROR: _UNFINISHED})
        for entry, stored in zip(manifest["runs"], read_runs(folder, manifest), strict=True)
    ]
    return Results(runs=runs, **{part: manifest[part] for part in _PARTS if part != "runs"})


def read_runs(folder: Path, manifest: Mapping[str, Any]) -> list[Stored | None]:
    return [read_run(folder, entry["id"], entry["settings"]) for entry in manifest["runs"]]


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(
            f"{folder}: there is no {MANIFEST}. Give a folder that cdnlab run --out has written."
        )
    if (manifest := sound_manifest(folder)) is None:
        raise InputError(
            f"{path}: this is damaged, or not cdnlab's. Repeat the command that ran the "
            "experiment: it reuses the finished runs."
        )
    return manifest


def sound_manifest(folder: Path) -> dict[str, Any] | None:
    manifest = _read(folder / MANIFEST, folder)
    if not all(isinstance(manifest.get(part), kind) for part, kind in _PARTS.items()):
        return None
    sound = manifest.get("sha256") == labels_hash(manifest)
    return manifest if sound and all(map(_is_entry, manifest["runs"])) else None


def labels_hash(manifest: Mapping[str, Any]) -> str:
    """Hash what says which run is which. The rest may be edited, as to hide a path."""
    return json_hash([manifest["compared"], manifest["runs"]])


def read_run(folder: Path, run_id: str, settings: Mapping[str, object]) -> Stored | None:
    """Return a run if it is stored and sound, with `settings` in place of those that it had.

    Another scenario may have compared other keys, or spelt the same values in another way.
    """
    path = folder / RUNS / f"{run_id}.json"
    if not path.exists():
        return None
    content = _read(path, folder)
    run = content.get("run")
    if not isinstance(run, dict) or content.get("sha256") != json_hash(run) or run["id"] != run_id:
        _log.warning("%s is damaged, so its run counts as not done.", path)
        return None
    labels = {k: run["settings"].get(k) if v is None else v for k, v in settings.items()}
    result = Result(
        row=labels | run["results"],
        details=run["details"],
        notes=[(topic, text) for topic, text in run["notes"]],
        warnings=run["warnings"],
    )
    files = {path.with_suffix("") / name: known for name, known in run["files"].items()}
    return Stored(result, files, run["consulted"], run.get("opened", {}))


def _read(path: Path, folder: Path) -> dict[str, Any]:
    """Return a file of this format, or nothing for one that is not."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, IsADirectoryError, ValueError, RecursionError):
        return {}
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    written = content.get("format") if isinstance(content, dict) else None
    # Among runs of this format, one that claims another is merely damaged.
    if isinstance(written, int) and written > FORMAT and path.name == MANIFEST:
        raise InputError(
            f"{folder}: the results are in format {written}, and this cdnlab reads format "
            f"{FORMAT}. Upgrade cdnlab, or give another folder."
        )
    return content if written == FORMAT else {}


def _is_entry(entry: object) -> bool:
    return (
        isinstance(entry, dict)
        and isinstance(entry.get("settings"), dict)
        and re.fullmatch(r"[\w-]+", str(entry.get("id", ""))) is not None
    )
