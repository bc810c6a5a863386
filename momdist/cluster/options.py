"""Where to run. The command line reads this for `--help`, so it imports nothing heavy."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from momdist.errors import UsageError

if TYPE_CHECKING:
    from distributed import Client

FAN_IN = 8


@dataclass(frozen=True)
class ClusterOptions:
    """Where to run. With nothing set: a local cluster, with a worker for each core."""

    workers: int | None = None
    """0 runs in this process."""
    scheduler: str | None = None
    cluster_file: Path | None = None
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    client: "Client | None" = None
    fan_in: int = FAN_IN
    """How many sums each node of the tree merges."""

    def __post_init__(self) -> None:
        places = (self.workers, self.scheduler, self.cluster_file, self.client)
        if sum(option is not None for option in places) > 1:
            raise UsageError("choose one of workers, a scheduler and a cluster")
        if self.workers is not None and self.workers < 0:
            raise UsageError(f"workers cannot be {self.workers}")
        if self.scheduler is None and (self.tls_ca or self.tls_cert or self.tls_key):
            raise UsageError("the TLS settings are for --scheduler; --cluster makes its own")
        if self.fan_in < 2:
            raise UsageError(f"the fan-in must be at least 2, not {self.fan_in}")

    @property
    def is_default(self) -> bool:
        return self == ClusterOptions(fan_in=self.fan_in)
