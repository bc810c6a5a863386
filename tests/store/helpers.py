"""Building stores quickly: in this process, and without the final step."""

import hashlib
from pathlib import Path

import momdist
from momdist.analysis.loading import load_analysis
from momdist.cluster import runner
from momdist.cluster.startup import ClusterOptions


def _session(store, **settings):
    return runner.Session(store, "test", runner.Settings(ClusterOptions(workers=0), **settings))


def add(analysis, store, **settings):
    with _session(store, **settings) as session:
        runner.run_analysis(session, load_analysis(analysis))
    return session.outcome


def partial(analysis, store, *files, part="LO", **settings):
    with _session(store, **settings) as session:
        runner.accumulate_files(session, load_analysis(analysis), part, list(map(str, files)))
    assert not session.outcome.failures
    return store


def merge(store, *sources, **settings):
    with _session(store, **settings) as session:
        runner.merge_stores(session, sources)
    return session.outcome


def digest(store):
    return momdist.open(store).digest


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
