"""Reading a whole source into arrays."""

from dataclasses import dataclass

import numpy as np

from momdist.sources.batch import Contents, Ending, ReadOptions
from momdist.sources.opening import open_source


@dataclass
class Read:
    contents: Contents
    batches: list
    ending: Ending

    def __getitem__(self, name):
        return [value for batch in self.batches for value in batch.columns[name].tolist()]

    def dtypes(self, name):
        return {batch.columns[name].dtype for batch in self.batches}

    def particles(self, field):
        """A list for each row."""
        return [
            row.tolist()
            for batch in self.batches
            for row in np.split(getattr(batch.particles, field), batch.particles.offsets[1:-1])
        ]


def drain(opened, columns=None, particles=True):
    with opened as source:
        wanted = frozenset(source.contents.columns if columns is None else columns)
        batches = list(source.batches(wanted, particles and source.contents.has_particles))
        for batch in batches:
            assert batch.rows > 0
            assert all(values.shape == (batch.rows,) for values in batch.columns.values())
        return Read(source.contents, batches, source.ending())


def read(path, columns=None, particles=True, **options):
    return drain(open_source(str(path), ReadOptions(**options)), columns, particles)
