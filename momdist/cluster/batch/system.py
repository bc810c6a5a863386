"""Submitting, listing and cancelling worker jobs. dask-jobqueue writes the scripts."""

import getpass
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

from momdist.cluster.batch.cluster_file import ClusterFile
from momdist.cluster.preflight import ONE_THREAD, probe_source
from momdist.errors import UsageError, import_extra

CREDENTIALS = "credentials.pem"
START_SCRIPT = "start.sh"

_JOB_CLASSES = {"slurm": "SLURMJob", "htcondor": "HTCondorJob", "pbs": "PBSJob"}
# Sites print notices before these lines, with numbers of their own.
_SUBMITTED = {
    "slurm": r"^(?:Submitted batch job )?(?P<number>\d+)(?:(?: on cluster |;)(?P<cluster>\S+))? *$",
    "htcondor": r"submitted to cluster (?P<number>\d+)",
    "pbs": r"^(?P<number>\d+)(?:\.\S+)? *$",
}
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
        self._python = shlex.quote(file.python or sys.executable)
        self._clusters: set[str] = set()  # to which jobs went; "" is the local one
        self._log_names: dict[str, str] = {}  # what stands before each job's number
        if not shutil.which(command := self._job_class.submit_command):
            raise UsageError(f"there is no `{command}` here: run this where you submit jobs")
        (folder / "check.py").write_text(probe_source())
        if file.system == "htcondor":
            self._write_start_script()

    def require(self, needs_json: str) -> None:
        """Set what a job checks before its workers join, so that an unfit node gets no task."""
        draft = self.folder / "needs.new"
        draft.write_text(needs_json)
        draft.replace(self.folder / "needs.json")

    def submit(self, scheduler: str, name: str) -> str:
        """Return the job's number, with `@cluster` if it went to another cluster or server.

        Its workers are called `name`, or `name-0` and so on.
        """
        job = self._job_class(scheduler, name=name, **self._job_options(name))
        command = shlex.split(job.submit_command)
        try:
            with job.job_file() as script:
                done = _run([*command, script])
        except OSError as error:
            raise Refused(f"{command[0]} could not submit a worker job: {error}") from None
        found = re.search(_SUBMITTED[self.file.system], done.stdout, re.MULTILINE)
        if done.returncode or not found:
            cause = done.stderr.strip() or done.stdout.strip() or "it gave no job number"
            raise Refused(f"{command[0]} refused a worker job: {cause}")
        cluster = found.groupdict().get("cluster") or self._pbs_server()
        self._clusters.add(cluster)
        number = found["number"] + (f"@{cluster}" if cluster else "")
        self._log_names[number] = f"{name}-" if self.file.system == "slurm" else ""
        return number

    def alive(self) -> set[str] | None:
        """The user's jobs that are queued or running; None if the system does not say."""
        jobs = set()
        for cluster in self._clusters:
            if (listed := _output(self._listing_command(cluster))) is None:
                return None
            place = f"@{cluster}" if cluster else ""
            jobs |= {number + place for number in re.findall(r"(?m)^\s*(\d+)", listed)}
        return jobs

    def cancel(self, jobs: Collection[str]) -> None:
        """Each on its own cluster: on another, the same number is another job."""
        command = self._job_class.cancel_command
        for cluster in {job.partition("@")[2] for job in jobs}:
            there = [job for job in jobs if job.partition("@")[2] == cluster]
            if self.file.system == "slurm" and cluster:
                there = [f"--clusters={cluster}", *(job.partition("@")[0] for job in there)]
            _output([command, *there])

    def last_words(self, job: str) -> str:
        """Where a job's log is, and how it ends."""
        stem = self._log_names[job] + job.partition("@")[0]
        pattern = re.compile(rf"(?<![\d.]){re.escape(stem)}(?!\d)")
        for path in sorted(self.folder.iterdir()):
            if pattern.search(path.name) and (text := path.read_text(errors="replace").strip()):
                return "\n    ".join([f"{path} ends with:", *text.splitlines()[-_QUOTED_LINES:]])
        return f"it left no log in {self.folder}; do the nodes see that folder?"

    def _listing_command(self, cluster: str) -> list[str]:
        """Jobs are not asked for by name, which a directive or the site may have changed."""
        if self.file.system == "slurm":
            where = [f"--clusters={cluster}"] if cluster else []
            return ["squeue", "--noheader", "--all", "--format=%i", f"--user={os.getuid()}", *where]
        if self.file.system == "pbs":
            where = ["-q", f"@{cluster}"] if cluster else []
            return ["qselect", "-u", getpass.getuser(), "-s", "QRHWTS", *where]
        return ["condor_q", "-constraint", "JobStatus <= 2", "-af", "ClusterId"]

    def _pbs_server(self) -> str:
        """The one in `queue@server`, if the file names such a queue."""
        lines = "\n".join([f"-q {self.file.queue}", *self.file.directives])
        servers = re.findall(r"(?<!\S)-q *[\w.-]*@([\w.:-]+)", lines)
        return servers[-1] if servers and self.file.system == "pbs" else ""

    def _prologue(self) -> list[str]:
        check = shlex.join(str(self.folder / name) for name in ("check.py", "needs.json"))
        one_thread = " ".join(f"{name}={value}" for name, value in ONE_THREAD.items())
        return [
            "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False",  # see paused.py
            *self.file.setup,
            f"export {one_thread}",
            f"{self._python} {check} || exit 1",
        ]

    def _write_start_script(self) -> None:
        """HTCondor takes no script, but one line for /bin/sh, in which it expands `$(...)` itself.

        So that line only calls this file, with Python's arguments.
        """
        hidden = 'momdist_arguments=("$@"); set --'  # a sourced file would take them for its own
        lines = [hidden, *self._prologue(), f'exec {self._python} "${{momdist_arguments[@]}}"']
        (self.folder / START_SCRIPT).write_text("\n".join([*lines, ""]), encoding="utf-8")

    def _job_options(self, name: str) -> dict[str, Any]:
        file = self.file
        options = {
            "cores": file.cores,
            "processes": file.cores,
            "memory": file.job_memory,
            "python": self._python,
            "job_name": "momdist",
            "interface": file.interface,
            "death_timeout": 60,
            "job_script_prologue": self._prologue(),
            "worker_extra_args": list(map(shlex.quote, self._worker_arguments())),
        }
        htcondor = file.system == "htcondor"
        return options | (self._htcondor_options() if htcondor else self._script_options(name))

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

    def _htcondor_options(self) -> dict[str, Any]:
        def literal(text: object) -> str:
            return str(text).replace("$", "$(DOLLAR)")

        # A job gets none of the user's environment, and only a login shell defines `module`.
        start = shlex.join(["exec", "/bin/bash", "-l", str(self.folder / START_SCRIPT)])
        pairs = (line.split("=", 1) for line in self.file.directives)
        return {
            "python": literal(start),
            "job_script_prologue": [],
            "worker_extra_args": [literal(shlex.quote(a)) for a in self._worker_arguments()],
            "disk": self.file.disk,
            "log_directory": str(self.folder),
            "job_extra_directives": {
                "LogDirectory": literal(self.folder),
                **{name.strip(): value.strip() for name, value in pairs},
            },
        }

    def _script_options(self, name: str) -> dict[str, Any]:
        file = self.file
        # dask-jobqueue's own lines for the logs break at a space in the path.
        logs = {
            "slurm": [f'--output="{str(self.folder).replace("%", "%%")}/{name}-%j.log"'],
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
        done = _run(command, _COMMAND_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if done.returncode else done.stdout


def _run(command: list[str], timeout: float | None = None) -> subprocess.CompletedProcess[str]:
    """A submission has no time limit, since one that is broken off may have gone through."""
    # A user's standing filters, such as SQUEUE_PARTITION, would hide our jobs.
    filters = ("SQUEUE_", "SCANCEL_")
    return subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=timeout,
        env={name: value for name, value in os.environ.items() if not name.startswith(filters)},
        start_new_session=True,  # so that a second Ctrl-C does not end the cancelling
    )
