"""TLS for Dask. Whoever reaches a scheduler can run code on it, so both sides show certificates."""

import os
import ssl
from pathlib import Path
from typing import TYPE_CHECKING

from momdist.errors import UsageError, import_extra

if TYPE_CHECKING:
    from distributed import Security


def client_security(
    address: str, ca: Path | None, cert: Path | None, key: Path | None
) -> tuple[str, "Security"]:
    """The scheduler's full address and the credentials: those given, or else Dask's configured."""
    from distributed import Security

    given = {"tls_ca_file": ca, "tls_client_cert": cert, "tls_client_key": key}
    files = {name: str(path.expanduser()) for name, path in given.items() if path}
    for path in files.values():
        if not (os.path.isfile(path) and os.access(path, os.R_OK)):
            raise UsageError(f"cannot read the TLS file {path}")
    if files and "://" not in address:
        address = f"tls://{address}"
    if not address.startswith(("tls://", "wss://")):
        if files:
            raise UsageError(f"{address} is not encrypted; with TLS settings, write tls://")
        return address, Security()
    security = Security(require_encryption=True, **files)
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except (ssl.SSLError, OSError) as error:
        raise UsageError(
            f"the TLS files must be a CA's certificate, your certificate and its key, all in PEM "
            f"format: {error}"
        ) from None
    if context is None:
        raise UsageError(f"{address} needs --tls-ca, --tls-cert and --tls-key")
    return address, security


def throwaway_security(file: Path) -> "Security":
    """A new key and its certificate, for one run. Workers find both in `file`."""
    import_extra("cryptography", "cluster", "TLS")
    from distributed import Security

    security: Security = Security.temporary()
    worker = security.get_tls_config_for_role("worker")
    with open(file, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as pem:
        pem.write(worker["cert"] + worker["key"])
    return security
