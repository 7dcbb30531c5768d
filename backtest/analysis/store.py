"""A run's folder. Each file appears whole or not at all, so a run that is cut short can be resumed."""

import json
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from backtest.errors import InputError
from backtest.simulation.outcome import Outcome
from backtest.simulation.training.optimal import as_document, read_hedges

FORMAT_VERSION = 1
MANIFEST, SCENARIO, SUMMARY = "run.json", "scenario.toml", "summary.json"
EXAMPLE, REPORT, PATHS = "example_path.parquet", "report.html", "paths"
TRAINED = "trained.json"
TRADES, DAILY_PNL = "trades.csv", "daily_pnl.csv"
RESUME_ADVICE = "Finished blocks are kept, and --resume completes the run."
_LIBRARIES = ("tauhedge", "numpy", "scipy", "numba", "pandas", "simpy", "pyarrow")
T = TypeVar("T")


def write_whole(path: Path, write: Callable[[Path], object], advice: str = "") -> None:
    """Let `write` fill a temporary file, and only then give it its name."""
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        write(unfinished)
        with unfinished.open("rb+") as file:
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"cannot write {path}: {reason}. Make room, or check the folder. {advice}".strip()) from None
    finally:
        if unfinished.parent.is_dir():
            unfinished.unlink(missing_ok=True)


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"a run's folder must be a path, found {folder!r}.")
        self.folder = Path(folder).absolute()
        self._fingerprint: str | None = None

    def begin(self, tables: dict[str, Any], fingerprint: str, blocks: int, resume: bool, overwrite: bool) -> set[int]:
        """Claim the folder for a run. Returns the blocks that it already holds."""
        import tomli_w

        versions = {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}
        manifest = {
            "format_version": FORMAT_VERSION,
            "fingerprint": fingerprint,
            "blocks": blocks,
            "versions": versions,
        }
        try:
            if not (self.folder / MANIFEST).exists():
                self._require_empty()
            elif resume:
                self._require_same(manifest)
            elif overwrite:
                self._clear()
            else:
                raise InputError(
                    f"{self.folder} already holds a run. Choose another folder, or add --resume or --overwrite."
                )
            self._clear_tables()
            self.folder.mkdir(parents=True, exist_ok=True)
            self.write_text(MANIFEST, json.dumps(manifest, indent=2))
            (self.folder / PATHS).mkdir(exist_ok=True)
            for leftover in self.folder.glob("**/.*.partial"):
                leftover.unlink()
        except OSError as error:
            raise InputError(f"cannot use the folder {self.folder}: {error.strerror}. Choose another.") from None
        self._fingerprint = fingerprint
        self.write_text(SCENARIO, tomli_w.dumps(tables))
        return {block for block in range(blocks) if self._is_whole(block)}

    def _require_empty(self) -> None:
        if self.folder.exists() and any(path.suffix != ".partial" for path in self.folder.iterdir()):
            raise InputError(f"{self.folder} holds other files, and no run. Choose a new or empty folder.")

    def _require_same(self, wanted: dict[str, Any]) -> None:
        found = self.manifest()
        if found.get("fingerprint") != wanted["fingerprint"]:
            raise InputError(
                f"{self.folder} holds a run of a different scenario (see its {SCENARIO}), or of other code of your "
                "own. Resume with that one, or choose another folder."
            )
        for name in ("tauhedge", "numpy", "numba"):  # These decide the random numbers.
            if (was := found.get("versions", {}).get(name)) != wanted["versions"][name]:
                raise InputError(f"{self.folder} was begun with {name} {was}, whose paths may differ. Start it anew.")

    def _clear(self) -> None:
        """Only the run's own files go; the summary first, so that what is left never looks finished."""
        for path in [
            *(self.folder / name for name in (SUMMARY, REPORT, EXAMPLE)),
            *self.folder.glob(f"{PATHS}/block-*.parquet"),
        ]:
            path.unlink(missing_ok=True)
        with suppress(InputError):
            if read_hedges(self.folder / TRAINED):  # Any other file of that name is the user's.
                (self.folder / TRAINED).unlink()

    def read_hedges(self) -> dict[str, dict[str, Any]]:
        """What the run's optimal strategies have learned, if it has any."""
        file = self.folder / TRAINED
        return read_hedges(file, str(self.manifest().get("fingerprint"))) if file.exists() else {}

    def write_hedges(self, hedges: dict[str, dict[str, Any]]) -> None:
        """Blocks that were run with earlier ones go first, so that no run mixes two hedges."""
        self._clear()
        self.write_text(TRAINED, as_document(hedges, self.manifest()["fingerprint"]))

    def _clear_tables(self) -> None:
        """Only those that the manifest lists: in another run's folder, a file of that name is the user's."""
        with suppress(InputError, TypeError):
            for name in {TRADES, DAILY_PNL} & set(self.read_json(MANIFEST).get("tables", ())):
                (self.folder / name).unlink(missing_ok=True)

    def add_tables(self, files: dict[str, bytes]) -> list[str]:
        """Write CSV files beside a finished run. Returns the names of those written: any other is the user's."""
        names = [name for name in files if not os.path.lexists(self.folder / name)]
        if names:
            self.write_text(MANIFEST, json.dumps(self.manifest() | {"tables": names}, indent=2))
        for name in names:
            write_whole(self.folder / name, partial(Path.write_bytes, data=files[name]))
        return names

    def write_text(self, name: str, text: str) -> None:
        write_whole(self.folder / name, lambda path: path.write_text(text, encoding="utf-8"), RESUME_ADVICE)

    def read(self, name: str, parse: Callable[[Path], T]) -> T:
        try:
            return parse(self.folder / name)
        except FileNotFoundError:
            remedy = "Give the folder that --out wrote." if name == MANIFEST else "Complete the run with --resume."
            raise InputError(f"{self.folder} has no {name}. {remedy}") from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.folder / name} cannot be read ({error}). Restore it, or run again.") from None

    def read_json(self, name: str) -> dict[str, Any]:
        document: dict[str, Any] = self.read(name, lambda path: dict(json.loads(path.read_text(encoding="utf-8"))))
        return document

    def manifest(self) -> dict[str, Any]:
        manifest = self.read_json(MANIFEST)
        if (found := manifest.get("format_version")) != FORMAT_VERSION:
            raise InputError(
                f"{self.folder} has the format version {found}, and this tauhedge reads {FORMAT_VERSION}. Upgrade it."
            )
        return manifest

    @staticmethod
    def _block_name(block: int) -> str:
        return f"{PATHS}/block-{block:06d}.parquet"

    def write_block(self, block: int, outcome: Outcome) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        # A path that never defaults has a null time, not NaN.
        columns = {name: pa.array(values, from_pandas=True) for name, values in outcome.columns.items()}
        table = pa.table(columns, metadata={"tauhedge": json.dumps(outcome.totals)})
        options = {"compression": "none", "use_dictionary": False, "write_page_checksum": True}
        write_whole(
            self.folder / self._block_name(block), lambda path: pq.write_table(table, path, **options), RESUME_ADVICE
        )

    def read_block(self, block: int) -> Outcome:
        import pyarrow.parquet as pq

        def parse(path: Path) -> Outcome:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                table = file.read(use_threads=False)
            columns = {name: table[name].to_numpy() for name in table.column_names}
            return Outcome(columns, json.loads(table.schema.metadata[b"tauhedge"]))

        outcome: Outcome = self.read(self._block_name(block), parse)
        return outcome

    def _is_whole(self, block: int) -> bool:
        try:
            self.read_block(block)
        except InputError:
            return False
        return True

    def require_unchanged(self) -> dict[str, Any]:
        """The manifest. A result reads its paths from the folder later, when another run may have replaced them."""
        manifest = self.manifest()
        self._fingerprint = self._fingerprint or manifest.get("fingerprint")
        if manifest.get("fingerprint") != self._fingerprint:
            raise InputError(f"{self.folder} has been overwritten by another run since it was loaded. Load it again.")
        return manifest

    def blocks(self) -> Iterator[Outcome]:
        manifest = self.require_unchanged()
        return map(self.read_block, self.read(MANIFEST, lambda path: range(manifest["blocks"])))
