"""Where the fits of a batch are kept: in memory, or in a folder from which a run can resume."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmort.core.beside_classical import COLUMNS as CLASSICAL
from bayesmort.core.checksums import actual_checksum, stated_checksum
from bayesmort.core.fingerprints import fingerprint
from bayesmort.core.fit import Fit
from bayesmort.core.model import Model
from bayesmort.core.specification import decode, encode
from bayesmort.core.storage import read
from bayesmort.data.output import atomic_path, safe_file_name
from bayesmort.data.scratch import clear_abandoned
from bayesmort.engine.libraries import versions
from bayesmort.engine.settings import chosen_seed
from bayesmort.errors import StorageError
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

    def recall(self, key: Key, rows: pd.DataFrame, request: object) -> Outcome | None:
        return None

    def keep(self, key: Key, fit: Fit, outcome: Outcome) -> None:
        self._fits[key] = fit

    def fit(self, key: Key) -> Fit:
        return self._fits[key]


class FolderStore:
    """Each population has NAME.nc, and NAME.json, which is written last and vouches for it."""

    def __init__(self, folder: PathName, model: Model[Fit]) -> None:
        self._folder, self._model = Path(folder).expanduser().absolute(), model
        self._recipe, self._as_saved = fingerprint([model, versions()]), _text(model)
        self._fingerprints: dict[Key, str] = {}
        self._checksums: dict[Key, str | None] = {}
        clear_abandoned(self._folder)

    def seed(self, random_seed: int | None) -> int:
        """A run without a seed takes that of the run that it resumes."""
        path = self._folder / "batch.seed"
        seed = chosen_seed(_read(path) if random_seed is None else random_seed)
        _write(path, seed)
        return seed

    def recall(self, key: Key, rows: pd.DataFrame, request: object) -> Outcome | None:
        """The stored outcome, if it is whole and came from the same data, model and request."""
        # Numbers as floats, so that a gap elsewhere in a column does not change this population.
        rows = rows.astype(dict.fromkeys(rows.select_dtypes("number"), float))
        wanted = fingerprint([self._recipe, request, rows.reset_index(drop=True)])
        self._fingerprints[key] = wanted
        record, saved = _read(self._path(key, ".json")), self._path(key, ".nc")
        if not isinstance(record, dict) or record.get("fingerprint") != wanted:
            return None
        if record.pop("own_checksum", None) != _checksum(record) or not saved.is_file():
            return None
        if not record["checksum"] == stated_checksum(saved) == actual_checksum(saved):
            return None
        self._checksums[key] = record["checksum"]
        summary = pd.DataFrame(record["summary"]).astype(record["dtypes"])
        summary.attrs = record.get("remarks", {})
        return Outcome(summary, *(tuple(record[name]) for name in _SENTENCES))

    def keep(self, key: Key, fit: Fit, outcome: Outcome) -> None:
        """Store the fit of the rows that `recall` was asked about."""
        self._path(key, ".json").unlink(missing_ok=True)
        self._checksums[key] = stated_checksum(fit.save(self._path(key, ".nc")))
        summary = outcome.summary
        record = {
            "fingerprint": self._fingerprints[key],
            "checksum": self._checksums[key],
            "summary": summary.astype(object).where(summary.notna(), None).to_dict("list"),
            "dtypes": summary.dtypes.astype(str).to_dict(),
            "remarks": summary.attrs,
            **{name: getattr(outcome, name) for name in _SENTENCES},
        }
        _write(self._path(key, ".json"), record | {"own_checksum": _checksum(record)})

    def fit(self, key: Key) -> Fit:
        saved = read(path := self._path(key, ".nc"))
        if stated_checksum(path) != self._checksums[key]:
            raise StorageError(
                f"{path} is no longer this batch's fit: another run has written to the folder. "
                "Give each batch a folder of its own, and run fit_many again."
            )
        if _text(self._model) != self._as_saved:
            raise StorageError(
                f"Your law gives other values now than when {path} was fitted, so something that "
                "its function uses has changed. Change it back, or run fit_many again."
            )
        # The batch's own model has the user's functions and priors, which no file holds.
        return self._model.fit_class()(self._model, *saved[1:])

    def _path(self, key: Key, suffix: str) -> Path:
        # A dot never occurs in a safe name, so different keys cannot meet.
        return self._folder / (".".join(safe_file_name(part) for part in key) + suffix)


def _text(value: object) -> str:
    return json.dumps(encode(value))


def _checksum(record: object) -> str:
    return hashlib.sha256(_text(record).encode()).hexdigest()


def _read(path: Path) -> Any:
    try:
        return decode(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _write(path: Path, value: object) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(_text(value), encoding="utf-8")
