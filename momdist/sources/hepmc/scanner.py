"""The compiled scanner for HepMC 2 (IO_GenEvent) and HepMC 3 (Asciiv3) listings."""

import numpy as np

from momdist.arrays import Bytes, Floats, Ints
from momdist.jit import kernel, kernel_step
from momdist.sources.batch import MAX_PARTICLES_PER_EVENT
from momdist.sources.resonances import DECAY, FINAL, PDG, PRODUCTION
from momdist.sources.scanning.event_text import (
    ALPHAS,
    BAD_EVENT,
    BAD_PARTICLE,
    CLOSED,
    FULL,
    GO_ON,
    GROUP,
    LINE,
    NEEDS_TEXT,
    OWN_PROBLEMS,
    PARTICLES_END,
    PROCESS,
    SCALE,
    TOO_MANY_PARTICLES,
    WEIGHT,
    Arrays,
    is_full,
    state_type,
)
from momdist.sources.scanning.fields import (
    FAILED,
    NEWLINE,
    SPACE,
    State,
    as_text,
    byte,
    line_end,
    read_float,
    read_integer,
    read_momentum,
    skip_blanks,
    skip_field,
    starts_with,
)

STATE = state_type(
    "version nominal in_event first_particle declared_particles read_particles "
    "missing_vertices vertex incoming has_weights has_unit lacked_unit breaks_in_names",
    "per_gev xsec xsec_error",
)
XSEC, XSEC_ERROR, TRIALS = OWN_COLUMNS = (-3, -2, -1)
"""The last columns of `Arrays.numbers`."""
_INCOMPLETE, _BAD_WEIGHTS, _NEW_NAMES, _BAD_UNIT, _BAD_VERTEX, _UNKNOWN = range(
    OWN_PROBLEMS, OWN_PROBLEMS + 6
)
PROBLEMS = {
    _INCOMPLETE: "the event does not hold the particles and vertices that it declares; seen at",
    _BAD_WEIGHTS: "the weights are not numbers, or not as many as the file has names for",
    _NEW_NAMES: "the names of the weights change within the file",
    _BAD_UNIT: "the unit of momentum is neither GEV nor MEV",
    _BAD_VERTEX: "this is not a valid vertex line",
    _UNKNOWN: "this line does not belong in a HepMC listing: the file is damaged, or cut off here",
}
_A, _C, _E, _F, _H, _N, _P, _T, _U, _V, _W = b"ACEFHNPTUVW"
_HASH, _ZERO, _NINE, _OPEN_LIST, _CLOSE_LIST = b"#09[]"
_GEV, _MEV = as_text(b"GEV"), as_text(b"MEV")
_END_2 = as_text(b"HepMC::IO_GenEvent-END_EVENT_LISTING")
_END_3 = as_text(b"HepMC::Asciiv3-END_EVENT_LISTING")
_XSEC, _SCALE = as_text(b" 0 GenCrossSection "), as_text(b" 0 event_scale ")
_ALPHAS, _PROCESS = as_text(b" 0 alphaQCD "), as_text(b" 0 signal_process_id ")


@kernel_step
def _is_resonance(pdg: int, status: int) -> bool:
    """Top, tau, W, Z, Higgs or a new elementary particle, unless it comes in or is a duplicate."""
    kind = abs(pdg)
    heavy = 6 <= kind <= 8 or kind == 15 or 17 <= kind <= 18 or 23 <= kind <= 80
    new = 10**6 <= kind < 10**7 and kind % 10**5 < 100
    # Beams, Sherpa's second listing of the hard process, and Pythia's incoming partons.
    return (heavy or new) and status != 4 and not 20 <= status <= 21


@kernel_step
def _read_weights(text: Bytes, at: int, state: State, numbers: Floats, columns: Ints) -> int:
    for column in columns:
        if column < 0:
            at = skip_field(text, at)
        else:
            numbers[state.rows, column], at = read_float(text, at)
    state.has_weights = 1
    return _BAD_WEIGHTS if at < 0 or skip_field(text, at) >= 0 else GO_ON


@kernel_step
def _start_event(
    text: Bytes, at: int, state: State, integers: Ints, numbers: Floats, columns: Ints
) -> int:
    row = state.rows
    for column in range(numbers.shape[1]):
        numbers[row, column] = np.nan
    if not len(columns):
        numbers[row, WEIGHT] = 1.0
    state.in_event = 1
    state.first_particle = state.particles
    state.declared_particles = state.read_particles = state.incoming = 0
    state.has_weights = state.has_unit = state.missing_vertices = 0
    integers[row, LINE] = state.line
    integers[row, PROCESS] = 0
    integers[row, GROUP], at = read_integer(text, at)
    if state.version == 3:
        state.declared_particles, at = read_integer(text, skip_field(text, at))
        if state.declared_particles > MAX_PARTICLES_PER_EVENT:
            return TOO_MANY_PARTICLES
        return BAD_EVENT if at < 0 or state.declared_particles < 0 else GO_ON

    numbers[row, SCALE], at = read_float(text, skip_field(text, at))
    numbers[row, ALPHAS], at = read_float(text, at)
    integers[row, PROCESS], at = read_integer(text, skip_field(text, at))
    state.missing_vertices, at = read_integer(text, skip_field(text, at))
    random_states, at = read_integer(text, skip_field(text, skip_field(text, at)))
    while random_states > 0 and at >= 0:
        at = skip_field(text, at)
        random_states -= 1
    weights, at = read_integer(text, at)
    if at < 0:
        return BAD_EVENT
    if weights != len(columns):
        return _BAD_WEIGHTS
    return _read_weights(text, at, state, numbers, columns)


@kernel_step
def _end_event(state: State, integers: Ints, record: Ints, momenta: Floats, decays: Ints) -> int:
    if state.read_particles != state.declared_particles or state.missing_vertices:
        return _INCOMPLETE
    if state.version == 3:
        for index in range(state.first_particle, state.particles):
            record[index, DECAY] = decays[record[index, DECAY]]
        for particle in range(state.declared_particles + 1):
            decays[particle] = 0
    kept = state.first_particle
    for index in range(state.first_particle, state.particles):
        # An entry that is neither final nor decays only documents the event.
        if record[index, FINAL] or record[index, DECAY]:
            for column in range(4):
                record[kept, column] = record[index, column]
                momenta[kept, column] = momenta[index, column] / state.per_gev
            kept += 1
    state.particles = integers[state.rows, PARTICLES_END] = kept
    state.lacked_unit |= not state.has_unit
    state.rows += 1
    state.in_event = 0
    return FULL if is_full(state.rows, state.particles, len(integers)) else GO_ON


@kernel_step
def _read_vertex(text: Bytes, at: int, state: State, decays: Ints) -> int:
    state.vertex, at = read_integer(text, at)
    if state.version == 2:
        if state.read_particles != state.declared_particles:
            return _INCOMPLETE
        for _ in range(5):
            at = skip_field(text, at)
        state.incoming, at = read_integer(text, at)
        outgoing, at = read_integer(text, at)
        if at < 0 or state.incoming < 0 or outgoing < 0:
            return _BAD_VERTEX
        state.missing_vertices -= 1
        state.declared_particles += state.incoming + outgoing
        return TOO_MANY_PARTICLES if state.declared_particles > MAX_PARTICLES_PER_EVENT else GO_ON

    if at < 0:
        return _BAD_VERTEX
    while byte(text, at) != _OPEN_LIST and byte(text, at) != NEWLINE:
        at += 1
    particle = 0
    while byte(text, at) != _CLOSE_LIST and byte(text, at) != NEWLINE:
        at += 1
        if _ZERO <= byte(text, at) <= _NINE:
            particle = 10 * particle + byte(text, at) - _ZERO
            if particle > state.declared_particles:
                return _BAD_VERTEX
        else:
            decays[particle] = state.vertex
            particle = 0
    return GO_ON


@kernel_step
def _read_particle(
    text: Bytes, at: int, state: State, record: Ints, momenta: Floats, decays: Ints
) -> int:
    """Returns the position reached. In version 3, `decays` holds each particle's end vertex."""
    index = state.particles
    state.read_particles += 1
    decay, at = read_integer(text, at)
    production = state.vertex if state.incoming <= 0 else 0
    state.incoming -= 1
    if state.version == 3:
        production, at = read_integer(text, at)
        if decay != state.read_particles or production > state.declared_particles:
            return FAILED
        # A vertex with one incoming particle is not written: the particle stands for it.
        if production > 0:
            if not decays[production]:
                decays[production] = production
            production = decays[production]
    pdg, at = read_integer(text, at)
    at = read_momentum(text, at, momenta, index)
    status, at = read_integer(text, skip_field(text, at))
    if state.version == 2:
        decay, at = read_integer(text, skip_field(text, skip_field(text, at)))
    if status == 1 or _is_resonance(pdg, status):
        record[index, PDG], record[index, FINAL] = pdg, status == 1
        record[index, PRODUCTION], record[index, DECAY] = production, decay
        state.particles += 1
    return at


@kernel_step
def _read_cross_section(text: Bytes, at: int, state: State) -> None:
    """The first pair of value and error holds, unless the nominal weight has its own."""
    for weight in range(state.nominal + 1):
        xsec, at = read_float(text, at)
        error, at = read_float(text, at)
        if weight == 0 or (weight == state.nominal and at >= 0):
            state.xsec, state.xsec_error = xsec, error
        if weight == 0:
            at = skip_field(text, skip_field(text, at))
        if at < 0:
            return


@kernel_step
def _read_attribute(text: Bytes, at: int, state: State, integers: Ints, numbers: Floats) -> None:
    if starts_with(text, at, _XSEC):
        _read_cross_section(text, at + len(_XSEC), state)
    elif starts_with(text, at, _SCALE):
        numbers[state.rows, SCALE] = read_float(text, at + len(_SCALE))[0]
    elif starts_with(text, at, _ALPHAS):
        numbers[state.rows, ALPHAS] = read_float(text, at + len(_ALPHAS))[0]
    elif starts_with(text, at, _PROCESS):
        integers[state.rows, PROCESS] = read_integer(text, at + len(_PROCESS))[0]


@kernel
def scan_events(
    text: Bytes, state: State, arrays: Arrays, columns: Ints, names: Bytes, decays: Ints
) -> int:
    """Fill the arrays from the state's position on.

    `columns` gives each weight's place in the arrays, and `names` is the line that names them.
    """
    integers, numbers, record, momenta = arrays
    while state.position < len(text):
        start = skip_blanks(text, state.position)
        kind = byte(text, start)
        at = start + 1
        outcome = GO_ON
        if (kind == NEWLINE) | (kind == _HASH):
            at = start
        elif kind == _E or byte(text, at) > SPACE:
            closes = starts_with(text, start, _END_2 if state.version == 2 else _END_3)
            if not closes and byte(text, at) > SPACE:
                return _UNKNOWN
            if state.in_event:
                numbers[state.rows, numbers.shape[1] + XSEC] = state.xsec
                numbers[state.rows, numbers.shape[1] + XSEC_ERROR] = state.xsec_error
                outcome = _end_event(state, integers, record, momenta, decays)
            if outcome == GO_ON and closes:
                return CLOSED
            if outcome == GO_ON:
                outcome = _start_event(text, at, state, integers, numbers, columns)
        elif not state.in_event:
            return _UNKNOWN
        elif kind == _P:
            if state.read_particles >= state.declared_particles:
                return _INCOMPLETE
            at = _read_particle(text, at, state, record, momenta, decays)
            if at < 0:
                return BAD_PARTICLE
        elif kind == _V:
            outcome = _read_vertex(text, at, state, decays)
        elif kind == _W and not state.has_weights:
            outcome = _read_weights(text, at, state, numbers, columns)
        elif (kind == _W) | (kind == _N):
            if state.breaks_in_names and start + len(names) >= len(text):
                return NEEDS_TEXT
            if not starts_with(text, start, names) or skip_field(text, start + len(names)) >= 0:
                return _NEW_NAMES
            at = start + len(names)
            state.line += state.breaks_in_names
        elif kind == _U:
            at = skip_blanks(text, at)
            if not (starts_with(text, at, _GEV) or starts_with(text, at, _MEV)):
                return _BAD_UNIT
            state.per_gev = 1.0 if starts_with(text, at, _GEV) else 1000.0
            state.has_unit = 1
        elif kind == _A:
            _read_attribute(text, at, state, integers, numbers)
        elif kind == _C:
            _read_cross_section(text, at, state)
        elif (kind != _F) & (kind != _H) & (kind != _T):
            return _UNKNOWN
        if outcome != GO_ON:
            return outcome
        state.position = line_end(text, at) + 1
        state.line += 1
    return NEEDS_TEXT
