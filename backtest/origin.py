"""Where a piece of code comes from: tauhedge, a library, or the user's own files."""

import hashlib
import inspect
import sys
import sysconfig
from functools import cache
from pathlib import Path

PACKAGES = ("backtest", "strategies", "scenarios")
_ROOT = Path(__file__).parents[1]
_FOLDERS = {package: _ROOT / package for package in PACKAGES}


def is_users_own(value: object) -> bool:
    """Whether a function, class, object or module comes from outside tauhedge, wherever it is installed."""
    name = _module_name(value)
    package, file = name.partition(".")[0], getattr(sys.modules.get(name), "__file__", None)
    # The name alone does not tell: a user may have a strategies.py.
    return not (package in PACKAGES and file and _is_within(file, _FOLDERS[package]))


def is_installed(value: object) -> bool:
    """Whether it comes with Python, tauhedge or an installed package, so that another process can import it."""
    name = _module_name(value)
    if not name or not is_users_own(value):
        return True
    found = getattr(sys.modules.get(name), "__spec__", None)
    if found is None or name == "__main__":  # A script, a notebook, or a file that a scenario names.
        return False
    if not found.has_location:
        return name.partition(".")[0] in sys.stdlib_module_names
    if {"site-packages", "dist-packages"} & set(Path(found.origin).parts):
        return True
    return any(_is_within(found.origin, folder) for folder in _standard_folders())


def source_digest(*packages: str) -> str:
    """Changes with any Python file of these packages or modules, but not with their place or their line endings."""
    digest = hashlib.sha256()
    for file in (file for package in packages for file in _files_of(package)):
        if file.is_file():  # Not inside an archive.
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _files_of(package: str) -> list[Path]:
    if package in PACKAGES:  # It may not be imported yet.
        folders = [_FOLDERS[package]]
    elif not (folders := getattr(sys.modules[package], "__path__", [])):
        return [Path(str(sys.modules[package].__file__))]
    return sorted((file for folder in folders for file in Path(folder).rglob("*.py")), key=Path.as_posix)


def _module_name(value: object) -> str:
    name = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return name if isinstance(name, str) else ""


@cache
def _standard_folders() -> tuple[Path, ...]:
    """Windows keeps the compiled part of the standard library apart."""
    return Path(sysconfig.get_path("stdlib")), Path(sys.base_exec_prefix, "DLLs")


@cache
def _is_within(file: str, folder: Path) -> bool:
    return Path(file).parent.resolve().is_relative_to(folder.resolve())
