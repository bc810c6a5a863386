"""Anti-kT jets, clustered by FastJet."""

import numpy as np

from momdist.analysis.expressions.particles import Collection, Momenta
from momdist.errors import import_extra

_COMPONENTS = ("px", "py", "pz", "E")


def antikt(particles: Collection, radius: float) -> Collection:
    """Each row's inclusive jets in the E-scheme, hardest first."""
    fastjet = import_extra("fastjet", "jets", "antikt()")
    awkward = import_extra("awkward", "jets", "antikt()")
    if not particles.counts.any():
        return particles
    # The banner would land on standard output, among the results.
    fastjet._swig.ClusterSequence.set_fastjet_banner_stream(None)
    members = awkward.zip(dict(zip(_COMPONENTS, particles.members.components, strict=True)))
    definition = fastjet.JetDefinition(fastjet.antikt_algorithm, radius)
    sequence = fastjet.ClusterSequence(awkward.unflatten(members, particles.counts), definition)
    found = sequence.inclusive_jets()
    jets = Momenta.composite([np.asarray(awkward.flatten(found[name])) for name in _COMPONENTS])
    return Collection(np.asarray(awkward.num(found), np.int64), jets).ordered(jets.pt)
