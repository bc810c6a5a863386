"""Writing what users hand on, so that a reader never sees half a file."""

import os
from collections.abc import Mapping
from pathlib import Path

from momdist.errors import UsageError
from momdist.store.backends.folder import temporary_beside
from momdist.store.nodes import METADATA


def write_file(path: str | Path, content: bytes) -> None:
    if "://" in str(path):
        raise UsageError(f"{path}: this is written to a local file, not to a URL")
    if str(path) in ("", "-"):
        raise UsageError(f"this needs the name of a file, not {str(path)!r}")
    if Path(path).name.endswith((".zarr", ".zarr.zip")) or Path(path).name == METADATA:
        raise UsageError(f"{path} is named like a store, or a file of one; choose another name")
    if Path(path).is_dir():
        raise UsageError(f"{path} is a folder; name a file in it")
    if Path(path).exists() and not Path(path).is_file():  # a pipe or a device
        Path(path).write_bytes(content)
        return
    target = Path(path).resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary_beside(str(target)) as temporary:
            with open(temporary, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, f"cannot be written: {error.strerror}", str(path)) from None


def choose_format(named: str | None, path: str, extensions: Mapping[str, tuple[str, ...]]) -> str:
    """The format that was named, or else the one that the file's name implies."""
    if named is not None:
        if named.lower() not in extensions:
            raise UsageError(f"the format must be one of {', '.join(extensions)}, not {named!r}")
        return named.lower()
    for name, endings in extensions.items():
        if path.lower().endswith(endings):
            return name
    known = ", ".join(ending for endings in extensions.values() for ending in endings)
    raise UsageError(
        f"the name {path!r} tells no format: end it in one of {known}; or use --format"
    )
