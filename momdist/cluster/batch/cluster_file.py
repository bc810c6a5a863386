"""The file that `--cluster` names."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from momdist.analysis.model import Table, Text, Texts, Whole
from momdist.analysis.toml_file import parsed, read_text, validated
from momdist.analysis.wording import listing, suggestion
from momdist.errors import UsageError

_SYSTEMS = ("slurm", "htcondor", "pbs")
_BYTES_PER_CORE = 2 << 30
_LEAST_BYTES = 100 << 20
_UNIT_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


class ClusterFile(Table):
    system: Literal["slurm", "htcondor", "pbs"]
    jobs: Annotated[Whole, Field(ge=1)] = 10
    """The most that are queued or running at once."""
    cores: Annotated[Whole, Field(ge=1)] = 1
    memory: int | None = None
    disk: int = 1 << 30
    walltime: int = 3600
    queue: Text | None = None
    account: Text | None = None
    directives: Texts = ()
    setup: Texts = ()
    python: Text | None = None
    folder: Text = "momdist-jobs"
    interface: Text | None = None
    host: Text | None = None
    port: Annotated[Whole, Field(ge=0, le=65535)] = 0
    tls: StrictBool = True

    @property
    def job_memory(self) -> int:
        return self.memory or self.cores * _BYTES_PER_CORE

    @field_validator("system", mode="before")
    @classmethod
    def _known_system(cls, system: Any) -> Any:
        if str(system).lower() not in _SYSTEMS:
            hint = suggestion(str(system), _SYSTEMS)
            raise UsageError(f"must be one of {listing(_SYSTEMS)}, not {system!r}{hint}")
        return system.lower()

    @field_validator("memory", "disk", mode="plain")
    @classmethod
    def _bytes(cls, size: Any) -> int:
        """Batch systems count in powers of 1024, whether they write G, GB or GiB."""
        match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) *([MGT])(?:I?B)?", str(size).upper())
        count = int(float(match[1]) * 1024 ** (2 + "MGT".index(match[2]))) if match else 0
        if count < _LEAST_BYTES:
            raise UsageError(f'must be a size of 100 MB or more, as in "4 GB", not {size!r}')
        return count

    @field_validator("walltime", mode="plain")
    @classmethod
    def _seconds(cls, walltime: Any) -> int:
        seconds = 0.0
        if clock := re.fullmatch(r"(?:(\d{1,3})-)?(\d{1,4}):(\d\d):(\d\d)", str(walltime)):
            units = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
            seconds = sum(int(count) * unit for count, unit in units)
        elif span := re.fullmatch(r"(\d{1,7}(?:\.\d+)?) *(s|m|min|h|d)", str(walltime)):
            seconds = float(span[1]) * _UNIT_SECONDS[span[2]]
        if seconds < 1:
            raise UsageError(f'must be a time such as "04:00:00" or "90min", not {walltime!r}')
        return int(seconds)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.system != "htcondor":
            if "disk" in self.model_fields_set:
                raise UsageError("disk is for HTCondor; ask for it in `directives`")
        elif self.queue or self.account:
            raise UsageError("HTCondor has no queue or account; use `directives`")
        elif wrong := [line for line in self.directives if "=" not in line]:
            raise UsageError(f'directives for HTCondor read "name = value", not {wrong[0]!r}')
        return self


def load_cluster_file(path: Path) -> ClusterFile:
    """Its `folder` comes back absolute."""
    try:
        file = validated(ClusterFile, parsed(read_text(path, "cluster file")))
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    folder = path.absolute().parent / Path(file.folder).expanduser()
    return file.model_copy(update={"folder": str(folder)})
