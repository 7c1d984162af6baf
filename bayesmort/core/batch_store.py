"""Where the fits of a batch are kept: in memory, or in a folder from which a run can resume."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmort.core.beside_classical import COLUMNS as CLASSICAL
from bayesmort.core.fit import Fit
from bayesmort.core.loading import load
from bayesmort.core.specification import decode, encode
from bayesmort.data.output import atomic_path, safe_file_name
from bayesmort.engine.settings import chosen_seed
from bayesmort.types import Label, PathName

Key = tuple[Label, ...]
# The columns that a batch's summary has after `converged`.
BESIDE_EACH = ("passed_check", *CLASSICAL.values())


@dataclass(frozen=True)
class Outcome:
    """What a batch remembers of one fit without holding its draws.

    Attributes
    ----------
    problems, misfit, doubts
        The warnings of failed diagnostics, of a failed model check, and of any other kind.
    """

    summary: pd.DataFrame
    problems: tuple[str, ...]
    notices: tuple[str, ...]
    misfit: tuple[str, ...]
    doubts: tuple[str, ...]


_SENTENCES = ("problems", "notices", "misfit", "doubts")


class MemoryStore:
    def __init__(self) -> None:
        self._fits: dict[Key, Fit] = {}

    def seed(self, random_seed: int | None) -> int:
        return chosen_seed(random_seed)

    def recall(self, key: Key, fingerprint: str) -> Outcome | None:
        return None

    def keep(self, key: Key, fingerprint: str, fit: Fit, outcome: Outcome) -> None:
        self._fits[key] = fit

    def fit(self, key: Key) -> Fit:
        return self._fits[key]


class FolderStore:
    """Each population has NAME.nc, and NAME.json, which is written last and vouches for it."""

    def __init__(self, folder: PathName) -> None:
        self._folder = Path(folder).expanduser()

    def seed(self, random_seed: int | None) -> int:
        """A run without a seed takes that of the run that it resumes."""
        path = self._folder / "batch.seed"
        seed = chosen_seed(_read(path) if random_seed is None else random_seed)
        _write(path, seed)
        return seed

    def recall(self, key: Key, fingerprint: str) -> Outcome | None:
        """The stored outcome, if it came from the same data, model and settings."""
        record, saved = _read(self._path(key, ".json")), self._path(key, ".nc")
        if not isinstance(record, dict) or record.get("fingerprint") != fingerprint:
            return None
        if not saved.exists() or saved.stat().st_size != record["bytes"]:
            return None
        summary = record["summary"].astype(record["dtypes"])
        return Outcome(summary, *(tuple(record[name]) for name in _SENTENCES))

    def keep(self, key: Key, fingerprint: str, fit: Fit, outcome: Outcome) -> None:
        self._path(key, ".json").unlink(missing_ok=True)
        saved = fit.save(self._path(key, ".nc"))
        summary = outcome.summary
        record = {
            "fingerprint": fingerprint,
            "bytes": saved.stat().st_size,
            "summary": summary.astype(object).where(summary.notna(), None),
            "dtypes": summary.dtypes.astype(str).to_dict(),
            **{name: getattr(outcome, name) for name in _SENTENCES},
        }
        _write(self._path(key, ".json"), record)

    def fit(self, key: Key) -> Fit:
        return load(self._path(key, ".nc"))

    def _path(self, key: Key, suffix: str) -> Path:
        # A dot never occurs in a safe name, so different keys cannot meet.
        return self._folder / (".".join(safe_file_name(part) for part in key) + suffix)


def _read(path: Path) -> Any:
    try:
        return decode(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, KeyError):
        return None


def _write(path: Path, value: object) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(encode(value)), encoding="utf-8")
