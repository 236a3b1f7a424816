"""Writes to a result folder, as its only writer, and never over a file of the user's."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from cdnlab.errors import InputError, writing
from cdnlab.model.results import Result
from cdnlab.results.files import file_hash, json_hash, move, write_json
from cdnlab.results.reading import FORMAT, MANIFEST, RUNS, labels_hash, sound_manifest

REQUESTS, SIZE_CURVES = "requests.parquet", "size.csv"
_DERIVED = ("results.csv", "surrogates.csv", "report.html")
_LEDGER, _LOCK, _DRAFTS = "derived.json", "cdnlab.lock", "drafts"


class Folder:
    """A result folder that this process holds. See `holding`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.drafts = path / RUNS / _DRAFTS
        """For files that are not finished. It is emptied before and after."""
        self._ledger = path / RUNS / _LEDGER
        self._written = _read_ledger(self._ledger)

    def write_manifest(self, manifest: Mapping[str, Any]) -> None:
        """Make this the folder's scenario. The tables and charts of another go first."""
        with writing(self.path):
            if (sound_manifest(self.path) or {}).get("runs") != manifest["runs"]:
                self.publish({})
            content = {"format": FORMAT, **manifest, "sha256": labels_hash(manifest)}
            write_json(self.path / MANIFEST, content, self.drafts, indent=1)

    def write_run(
        self,
        run_id: str,
        settings: Mapping[str, object],
        result: Result,
        consulted: Mapping[str, str],
        opened: Mapping[str, str],
    ) -> None:
        """Keep a run, with whatever it left in `drafts / run_id`. The run file comes last."""
        draft, home = self.drafts / run_id, self.path / RUNS / run_id
        with writing(self.path):
            files = {}
            for file in sorted(file for file in draft.rglob("*") if file.is_file()):
                name = file.relative_to(draft).as_posix()
                files[name] = file_hash(file)
                move(file, home / name)
            run = {
                "id": run_id,
                "settings": {key: result.row[key] for key in settings},
                "results": {key: value for key, value in result.row.items() if key not in settings},
                "details": result.details,
                "notes": result.notes,
                "warnings": result.warnings,
                "files": files,
                "consulted": consulted,
                "opened": opened,
            }
            content = {"format": FORMAT, "sha256": json_hash(run), "run": run}
            write_json(home.with_suffix(".json"), content, self.drafts)

    def publish(self, files: Mapping[str, Path]) -> None:
        """Make these drafts, by their names in the folder, its only derived files."""
        hashes = {name: file_hash(draft) for name, draft in files.items()}
        for name in files:
            self.require_free(self.path / name)
        stale = [name for name in self._written.keys() - files.keys() if self._is_ours(name)]
        # Whenever this is cut short, the ledger knows both what was there and what is.
        self._record(self._written | {n: [*self._written.get(n, ()), h] for n, h in hashes.items()})
        for name in stale:
            (self.path / name).unlink()
        for name, draft in files.items():
            move(draft, self.path / name)
        copies = {"": self._written[""]} if "" in self._written else {}
        self._record(copies | {name: [known] for name, known in hashes.items()})

    def copy_out(self, name: str, target: Path) -> None:
        """Copy a derived file to a path of the user's choice."""
        self.require_free(target)
        known = dict.fromkeys([*self._written.get("", ()), *self._written[name]])
        self._record(self._written | {"": list(known)})
        draft = target.with_name(f".{target.name}.{self._written[name][0][:12]}")
        try:
            with writing(target):
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(self.path / name, draft)
                move(draft, target)
        finally:
            draft.unlink(missing_ok=True)

    def require_free(self, path: Path) -> None:
        """Refuse to go on if a file is there that cdnlab did not write, or that was edited."""
        if path.is_symlink() or path.exists():
            known = {each for hashes in self._written.values() for each in hashes}
            if not path.is_file() or file_hash(path) not in known:
                raise _in_the_way(path)

    def holds_curves(self) -> bool:
        """Say whether `cdnlab size` wrote here. A scenario's files would replace its own."""
        is_known = SIZE_CURVES in self._written and not (self.path / MANIFEST).exists()
        return is_known and self._is_ours(SIZE_CURVES)

    def _is_ours(self, name: str) -> bool:
        path = self.path / name
        return path.is_file() and file_hash(path) in self._written[name]

    def _record(self, written: dict[str, list[str]]) -> None:
        write_json(self._ledger, written, self.drafts, indent=1)
        self._written = written

    def _open(self) -> None:
        shutil.rmtree(self.drafts, ignore_errors=True)
        self.drafts.mkdir()
        if not self._ledger.exists():
            self._record({})
        for name in dict.fromkeys([*_DERIVED, *filter(None, self._written)]):
            self.require_free(self.path / name)


@contextmanager
def holding(path: Path) -> Iterator[Folder]:
    """Make or open a result folder, and keep every other cdnlab out of it meanwhile."""
    import filelock

    with ExitStack() as stack:
        try:
            _require_ours(path)
            (path / RUNS).mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(path / RUNS / _LOCK, blocking=False))
        except filelock.Timeout:
            raise InputError(
                f"{path}: another cdnlab is writing there. Wait for it, or give another folder."
            ) from None
        except OSError as error:
            raise InputError(
                f"{path}: {error.strerror}. Give a folder that can be written to."
            ) from None
        folder = Folder(path)
        stack.callback(shutil.rmtree, folder.drafts, ignore_errors=True)
        with writing(path):
            folder._open()
        yield folder


def _require_ours(path: Path) -> None:
    """Before anything is written, see that a folder with no results has space for them."""
    if sound_manifest(path) or any((path / RUNS / name).exists() for name in (_LEDGER, _LOCK)):
        return
    for entry in (path / name for name in (MANIFEST, RUNS, *_DERIVED)):
        if entry.is_symlink() or (any(entry.iterdir()) if entry.is_dir() else entry.exists()):
            raise _in_the_way(entry)


def _in_the_way(path: Path) -> InputError:
    return InputError(
        f"{path}: cdnlab did not write this, or it was edited since, and it would be overwritten. "
        "Move or rename it, or write somewhere else."
    )


def _read_ledger(path: Path) -> dict[str, list[str]]:
    """Return the hashes that each derived file may have. Those of copies have no name."""
    try:
        listed = json.loads(path.read_bytes()).items()
        inside = (item for item in listed if not Path(item[0]).anchor and ".." not in item[0])
        return {name: list(map(str, hashes)) for name, hashes in inside}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
