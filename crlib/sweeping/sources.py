"""The libraries and files that a cell's numbers come from, so that it reruns when one changes."""

import hashlib
import os
import platform
import re
import sys
import sysconfig
import time
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from glob import glob
from importlib import metadata
from pathlib import Path

import crlib
from crlib.sweeping.notebook import essence

PACKAGE = Path(crlib.__file__).resolve().parent
#: What lies here is part of the machine, and is no input.
SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/share", "~/.cache", "~/.config", "~/.matplotlib")
#: For each "library NAME", "crlib MODULE" and "file PATH", its version or a hash of its content.
Used = dict[str, str | None]


def digest(content: object) -> str:
    encoded = content if isinstance(content, bytes) else repr(content).encode()
    return hashlib.sha256(encoded).hexdigest()[:20]


def versions() -> dict[str, str]:
    """What a result records of this installation, and what a worker must share with it."""
    return {
        "crlib": crlib.__version__,
        "crlib_source": digest(sorted(x.read_text("utf-8") for x in PACKAGE.rglob("*.py"))),
        "python": ".".join(platform.python_version_tuple()[:2]),
        **{name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "xarray")},
    }


def files_at(path: Path) -> list[Path]:
    """A file, the files in a folder, or those that match a pattern."""
    found = [path] if os.path.exists(path) else map(Path, glob(str(path), recursive=True))
    inside = (x for each in found for x in (each.rglob("*") if each.is_dir() else [each]))
    return sorted(x for x in inside if x.is_file() and x.suffix != ".pyc")


@cache
def _content(path: Path, *_edition: int) -> str:
    if path.suffix == ".py":
        return digest(essence(path.read_text("utf-8", errors="replace")))
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def state(source: str, folder: Path) -> str | None:
    """What a key of `Used` stands at now. None if it is not on this machine."""
    kind, name = source.split(" ", 1)
    try:
        if kind == "library":
            return metadata.version(name)
        files = {x: x.stat() for x in files_at((PACKAGE if kind == "crlib" else folder) / name)}
        found = [(x.name, _content(x, s.st_mtime_ns, s.st_ctime_ns)) for x, s in files.items()]
    except (metadata.PackageNotFoundError, OSError):
        return None
    return digest(found) if found else None


def relative(path: Path, folder: Path) -> str:
    """So that a project may be moved or copied."""
    return os.path.relpath(path, folder) if path.drive == folder.drive else str(path)


def named(texts: set[str], folder: Path) -> set[Path]:
    """The files that these texts name, alone or inside a folder that another of them names.

    A pattern or a folder counts only with an ending, as in "*.nc" or "pay.zarr".
    """
    paths = {Path(os.path.expanduser(x)) for x in texts if "\0" not in x and "**" not in x}
    folders = {folder} | {folder / x for x in paths if os.path.isdir(folder / x)}
    places = {each / path for each in folders for path in paths}
    return {x for x in places if os.path.isfile(x) or (x.suffix[1:].isalnum() and files_at(x))}


@lru_cache(maxsize=1)
def _distributions(*_last_installations: float) -> dict[str, list[str]]:
    return dict(metadata.packages_distributions())


def _sources(paths: Iterable[Path], folder: Path) -> Iterator[tuple[str, Path | None]]:
    sites = (x for x in sys.path if x.endswith("-packages") and os.path.isdir(x))
    libraries = _distributions(*map(os.path.getmtime, sites))
    system = [Path(x).expanduser() for x in (*SYSTEM, sysconfig.get_path("stdlib"))]
    system = [x for x in system if not folder.is_relative_to(x)]
    for path in paths:
        if path.is_relative_to(PACKAGE):
            yield f"crlib {path.relative_to(PACKAGE).as_posix()}", path
        elif installed := re.search(r"(?:site|dist)-packages[/\\](\w+)", str(path)):
            yield from ((f"library {name}", None) for name in libraries.get(installed[1], ()))
        elif not any(map(path.is_relative_to, system)):
            yield f"file {relative(path, folder)}", path


def used(log: bytes, watched: set[Path], folder: Path, home: Path, since: float) -> Used:
    """From the log of a kernel that started `since` in `home`, and further `watched` files.

    What the notebook wrote is no input. What else changed meanwhile gets a state that never recurs.
    """
    read, written = set[str](), set[str]()
    for line in map(os.fsdecode, set(log.split(b"\0")[:-1])):
        (written if line[0] == "w" else read).add(line[1:])
    read = {re.sub(r"__pycache__.([^.]+)\..*", r"\1.py", x) for x in read}
    paths = {*filter(os.path.isfile, read), *map(os.path.normpath, watched)} - written
    inputs = (x for x in map(Path, paths) if not x.is_relative_to(home))
    return {
        source: "unsteady"
        if path and any(since < x.stat().st_mtime <= time.time() for x in files_at(path))
        else state(source, folder)
        for source, path in dict(_sources(inputs, folder)).items()
    }
