"""Building stores quickly: in this process, and without the final step."""

import hashlib
from pathlib import Path

import momdist
from momdist.analysis.loading import load_analysis
from momdist.cluster.options import ClusterOptions
from momdist.runs.accumulate import accumulate_files
from momdist.runs.analysis_schema import give_analysis
from momdist.runs.merge import merge_stores
from momdist.runs.run import run_analysis
from momdist.runs.writer import Settings, Writer
from momdist.store.index import segment, shelf, upkeep


class _UnfinishedWriter(Writer):
    def finish(self):
        return None


def _writer(store, **settings):
    return _UnfinishedWriter(store, "test", Settings(ClusterOptions(workers=0), **settings))


def add(analysis, store, **settings):
    with _writer(store, **settings) as writer:
        run_analysis(writer, analysis)
    return writer.outcome


def partial(analysis, store, *files, part="LO", **settings):
    with _writer(store, **settings) as writer:
        accumulate_files(writer, load_analysis(analysis), part, list(map(str, files)))
    assert not writer.outcome.failures
    return store


def merge(store, *sources, **settings):
    with _writer(store, **settings) as writer:
        merge_stores(writer, sources)
    return writer.outcome


def give(store, analysis):
    with _writer(store) as writer:
        give_analysis(writer, analysis)


def index_everything(patch):
    """Let a store of a few shards behave as one of a million."""
    patch.setattr(upkeep, "WORTH_INDEXING", 1)
    patch.setattr(upkeep, "MOST_HELD", 6000)
    patch.setattr(segment, "_PAGE_BYTES", 1500)
    patch.setattr(shelf, "_SCANS", 3)


def digest(store):
    return momdist.open(store).digest


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
