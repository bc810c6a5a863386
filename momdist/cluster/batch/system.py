"""Submitting, listing and cancelling worker jobs. dask-jobqueue writes and submits the scripts."""

import asyncio
import getpass
import random
import re
import shlex
import shutil
import signal
import string
import subprocess
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

from momdist.cluster.batch.cluster_file import ClusterFile
from momdist.cluster.preflight import ONE_THREAD, probe_source
from momdist.errors import UsageError, import_extra

CREDENTIALS = "credentials.pem"

_JOB_CLASSES = {"slurm": "SLURMJob", "htcondor": "HTCondorJob", "pbs": "PBSJob"}
_COMMAND_SECONDS = 120
_LONGEST_MARGIN = 600.0  # seconds between a worker's retirement and its wall time
_QUOTED_LINES = 8


class Refused(UsageError):
    """The batch system did not take a job."""


class BatchSystem:
    def __init__(self, file: ClusterFile, folder: Path) -> None:
        """`folder` is this run's own, and the jobs see it too."""
        self.file, self.folder = file, folder
        self._job_class = _job_class(file.system)
        # Letters only, so that the number in a log's name is the job's; PBS allows 15.
        self._job_name = "momdist-" + "".join(
            random.SystemRandom().choices(string.ascii_lowercase, k=6)
        )
        if not shutil.which(command := self._job_class.submit_command):
            raise UsageError(f"there is no `{command}` here: run this where you submit jobs")
        (folder / "check.py").write_text(probe_source())

    def require(self, needs_json: str) -> None:
        """Set what a job checks before its workers join, so that an unfit node gets no task."""
        draft = self.folder / "needs.new"
        draft.write_text(needs_json)
        draft.replace(self.folder / "needs.json")

    def submit(self, scheduler: str, name: str) -> str:
        """Return the job's number. Its workers are called `name`, or `name-0` and so on."""
        job = self._job_class(scheduler, name=name, **self._job_options())
        try:
            asyncio.run(job.start())
        except (RuntimeError, ValueError, OSError) as error:
            cause = str(error).rpartition("stderr:")[2].strip() or str(error)
            raise Refused(f"{job.submit_command.strip()} refused a worker job: {cause}") from None
        return str(job.job_id)

    def alive(self) -> set[int] | None:
        """The numbers of the jobs that are queued or running; None if the system does not say."""
        command = {
            "slurm": ["squeue", "--noheader", "--all", "--format=%i", f"--name={self._job_name}"],
            "htcondor": ["condor_q", "-constraint", "JobStatus <= 2", "-af", "ClusterId"],
            "pbs": ["qselect", "-u", getpass.getuser(), "-N", self._job_name, "-s", "QRHWTS"],
        }[self.file.system]
        listed = _output(command)
        return None if listed is None else set(map(int, re.findall(r"(?m)^\s*(\d+)", listed)))

    def cancel(self, jobs: Collection[str]) -> None:
        if jobs:
            _output([self._job_class.cancel_command, *jobs])

    def last_words(self, job: str) -> str:
        """Where a job's log is, and how it ends."""
        pattern = re.compile(rf"(?<![\d.]){re.escape(job)}(?!\d)")
        for path in sorted(self.folder.iterdir()):
            if pattern.search(path.name) and (text := path.read_text(errors="replace").strip()):
                return "\n    ".join([f"{path} ends with:", *text.splitlines()[-_QUOTED_LINES:]])
        return f"it left no log in {self.folder}; do the nodes see that folder?"

    def _job_options(self) -> dict[str, Any]:
        file = self.file
        python = shlex.quote(file.python or sys.executable)
        check = shlex.join(str(self.folder / name) for name in ("check.py", "needs.json"))
        one_thread = " ".join(f"{name}={value}" for name, value in ONE_THREAD.items())
        return {
            "cores": file.cores,
            "processes": file.cores,
            "memory": file.job_memory,
            "python": python,
            "job_name": self._job_name,
            "interface": file.interface,
            "death_timeout": 60,
            "job_script_prologue": [
                *file.setup,
                f"export {one_thread}",
                f"{python} {check} || exit 1",
            ],
            "worker_extra_args": list(map(shlex.quote, self._worker_arguments())),
            **self._system_options(),
        }

    def _worker_arguments(self) -> list[str]:
        margin = min(self.file.walltime / 5, _LONGEST_MARGIN)
        arguments = [
            f"--lifetime={self.file.walltime - margin:.1f}s",
            f"--lifetime-stagger={margin / 4:.1f}s",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ]
        if self.file.tls:
            pem = self.folder / CREDENTIALS
            arguments += [
                "--protocol=tls",
                *(f"--tls-{k}={pem}" for k in ("ca-file", "cert", "key")),
            ]
        return arguments

    def _system_options(self) -> dict[str, Any]:
        file = self.file
        if file.system == "htcondor":
            pairs = (line.split("=", 1) for line in file.directives)
            return {
                "disk": file.disk,
                "log_directory": str(self.folder),
                "job_extra_directives": {name.strip(): value.strip() for name, value in pairs},
            }
        # dask-jobqueue's own lines for the logs break at a space in the path.
        logs = {
            "slurm": [f'--output="{str(self.folder).replace("%", "%%")}/job-%j.log"'],
            "pbs": ["-j oe", f'-o "{self.folder}/"'],
        }[file.system]
        minutes, seconds = divmod(file.walltime, 60)
        return {
            "queue": file.queue,
            "account": file.account,
            "walltime": f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}",
            "job_extra_directives": [*logs, *file.directives],
        }


def _job_class(system: str) -> Any:
    # Importing dask-jobqueue makes Ctrl-C exit with 0, as if the run were complete.
    handler = signal.getsignal(signal.SIGINT)
    try:
        package = import_extra("dask_jobqueue", "cluster", "--cluster")
    finally:
        signal.signal(signal.SIGINT, handler)
    return getattr(getattr(package, system), _JOB_CLASSES[system])


def _output(command: list[str]) -> str | None:
    try:
        # In a session of its own, so that a second Ctrl-C does not end the cancelling.
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if done.returncode else done.stdout
