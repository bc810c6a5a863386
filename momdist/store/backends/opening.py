"""Choosing the back end for a location."""

import os

from momdist.store.backends.folder import FolderBackend
from momdist.store.backends.protocol import Backend
from momdist.store.backends.remote import RemoteBackend
from momdist.store.backends.zip_file import ZipBackend
from momdist.store.locations import is_url


def is_zip(location: str) -> bool:
    return location.endswith(".zip") and not os.path.isdir(location)


def open_backend(location: str, *, salvage: bool = False) -> Backend:
    """`salvage` opens a zip file that fails its overall checksum."""
    if is_zip(location):
        return ZipBackend(location, salvage)
    return RemoteBackend(location) if is_url(location) else FolderBackend(location)
