"""Choosing the back end for a location."""

import os

from momdist.store.backends.folder import FolderBackend
from momdist.store.backends.protocol import Backend
from momdist.store.backends.remote import RemoteBackend
from momdist.store.backends.zip_file import ZipBackend
from momdist.store.locations import filesystem, is_url


def is_zip(location: str) -> bool:
    return location.endswith(".zip") and not os.path.isdir(location)


def open_backend(location: str, *, salvage: bool = False) -> Backend:
    """`salvage` opens a zip file that fails its overall checksum."""
    if is_url(location):
        filesystem(location)  # names a missing library or an unknown protocol
    if is_zip(location):
        return ZipBackend(location, salvage)
    if is_url(location):
        return RemoteBackend(location, will_publish=True)
    return FolderBackend(location)
