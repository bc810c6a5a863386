import subprocess
import sys
import time

import psutil
import pytest

from momdist.errors import DataError, UsageError
from momdist.sources.batch import ReadOptions
from momdist.sources.generators.command import open_command
from tests.sources.reading import drain

TABLE = "echo x weight; echo 1 2"
# Three sleepers: a plain child, one in a process group of its own, and the shell itself.
FAMILY = "sleep 100 & echo $! > new; set -m; sleep 100 & echo $! $$ >> new; mv new pids; "


def opened(folder, *command, trials=None, time_limit=60):
    return open_command(
        command, 7, folder=folder, trials=trials, time_limit=time_limit, options=ReadOptions()
    )


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_dead(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def family_is_dead(folder):
    pids = [int(pid) for pid in (folder / "pids").read_text().split()]
    return len(pids) == 3 and all(map(is_dead, pids))


def test_arguments_are_filled_in_and_meet_no_shell(tmp_path):
    program = tmp_path / "my program"
    program.write_text('#!/bin/sh\necho "x,weight,text"; echo "$1,$2,$3"\n')
    program.chmod(0o755)
    table = drain(opened(tmp_path, "./my program", "{seed}", "{trials}0", "$HOME {a}", trials=5))
    assert (table["x"], table["weight"], table["text"]) == ([7], [50], ["$HOME {a}"])
    assert table.ending.seed == "7"
    assert table.ending.cpu_seconds > 0
    with pytest.raises(UsageError, match="must set `trials`"):
        drain(opened(tmp_path, "echo", "{trials}"))


def test_a_flood_of_messages_does_not_block(tmp_path):
    script = f"yes chatter | head -c 3000000 >&2; ({TABLE}) | gzip"
    assert drain(opened(tmp_path, "sh", "-c", script))["weight"] == [2]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (f"{TABLE}; exit 3", "exit status 3"),
        (f"{TABLE}; seq 200000 | sed 's/$/ 1/'; exec >&-; sleep 0.1; exit 3", "exit status 3"),
        (f"{TABLE}; kill -SEGV $$", "signal 11"),
        (f"{TABLE}; echo 1", "line 3 has 1 cells"),
        (f"{TABLE}; sleep 100 &", "background process still holds its output"),
        (r"printf '\211momdist'", "no end marker"),
        ("true", "without writing anything"),
    ],
)
def test_failures_show_standard_error(tmp_path, script, cause):
    with pytest.raises(DataError, match=f"(?s){cause}.*last words") as error:
        drain(opened(tmp_path, "sh", "-c", f"seq 5000 >&2; echo last words >&2; {script}"))
    assert len(str(error.value)) < 1000


def test_a_missing_program(tmp_path):
    with pytest.raises(DataError, match=r"\./absent cannot be started in .*No such file"):
        drain(opened(tmp_path, "./absent"))


@pytest.mark.parametrize("rest", ["wait", "exec >&- 2>&-; wait", "echo weight; yes 1.23456789"])
def test_the_time_limit_kills_every_descendant(tmp_path, rest):
    with (
        pytest.raises(DataError, match=r"time limit of 0\.7 s"),
        opened(tmp_path, "bash", "-c", FAMILY + rest, time_limit=0.7) as source,
    ):
        for _ in source.batches(frozenset(["weight"]), False):
            pass
    wait_for(lambda: family_is_dead(tmp_path))


def test_leaving_early_kills_every_descendant(tmp_path):
    before = psutil.Process().children(), psutil.Process().num_fds()
    with opened(tmp_path, "bash", "-c", FAMILY + "echo x weight; yes 1 2") as source:
        assert source.contents.columns == ("x", "weight")
    wait_for(lambda: family_is_dead(tmp_path))
    assert (psutil.Process().children(), psutil.Process().num_fds()) == before


def test_killing_the_worker_kills_every_descendant(tmp_path):
    script = (
        "from momdist.sources.generators.command import *\n"
        f"with open_command(['bash', '-c', {'sleep 0.2; ' + FAMILY + 'wait'!r}], 1, folder=Path(),"
        " trials=None, time_limit=None, options=ReadOptions()): pass"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as worker:
        try:
            wait_for((tmp_path / "pids").exists)
            assert not family_is_dead(tmp_path)
        finally:
            worker.kill()
    wait_for(lambda: family_is_dead(tmp_path))


@pytest.mark.parametrize(("comment", "warns"), [("", True), ("# {trials}", False)])
def test_trials_that_the_program_is_not_told_and_does_not_count(tmp_path, comment, warns):
    script = f"{TABLE}; echo n_trials = 39366 {comment}"
    ending = drain(opened(tmp_path, "sh", "-c", script, trials=40_000)).ending
    assert ending.trials == 39_366
    assert any("`trials` = 40000 is not used" in text for text in ending.warnings) == warns
