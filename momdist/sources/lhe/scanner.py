"""The compiled scanner for the events of a Les Houches file."""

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
    FIRST_EXTRA,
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
    OPEN_TAG,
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
from momdist.sources.trial_counts import MAX_TRIALS_PER_GROUP

STATE = state_type(
    "expects hidden stray_text in_group groups trials group_trials states_trials "
    "declared_particles read_particles slot listed"
)
# What the scanner expects next.
OUTSIDE, _EVENT_LINE, _PARTICLE, _END_OF_PARTICLES, _ANYTHING, _VALUE, _LIST = range(7)

_MISPLACED, _FEWER_PARTICLES, _MORE_PARTICLES, _BAD_TRIALS = range(OWN_PROBLEMS, OWN_PROBLEMS + 4)
PROBLEMS = {
    _MISPLACED: "this tag is out of place: an event or group before it is cut off or damaged",
    _FEWER_PARTICLES: "the event has fewer particles than its first line declares",
    _MORE_PARTICLES: "the event has more particles than its first line declares",
    _BAD_TRIALS: "the number of trials is not a whole number, from 0 up",
}
_PARTICLE_FIELDS = 13

_HASH, _CLOSE_TAG, _EQUALS, _SLASH, _QUOTE, _APOSTROPHE = b"#>=/\"'"
_OTHER, _WGT, _WEIGHT, _WEIGHTS, _EVENT, _END_EVENT, _GROUP, _END_GROUP, _END_FILE, _FILE = range(
    10
)
_COMMENT, _END_COMMENT = as_text(b"<!--"), as_text(b"-->")
_CDATA, _END_CDATA = as_text(b"<![CDATA["), as_text(b"]]>")
_ID, _NAME, _TRIALS, _NTRIES = (as_text(word) for word in (b"id", b"name", b"trials", b"ntries"))
_TAG_NAMES = (
    "wgt weight weights event /event eventgroup /eventgroup /LesHouchesEvents LesHouchesEvents"
)
_HASH_FACTOR = 0x100000001B3


def key_of(name: bytes) -> int:
    """The 64-bit hash by which the scanner knows a tag or a weight's id."""
    key = 0
    for character in b"".join(name.split()):
        key = (key ^ character) * _HASH_FACTOR % 2**64
    return key - 2**64 * (key >= 2**63)


_TAG_KEYS = np.array([key_of(name) for name in _TAG_NAMES.encode().split()])


@kernel_step
def _mix(key: int, character: int) -> int:
    # Unsigned, because the compiler may assume that signed products do not overflow.
    return int(np.int64(np.uint64(key ^ character) * np.uint64(_HASH_FACTOR)))


@kernel_step
def _read_tag_name(text: Bytes, at: int) -> tuple[int, int]:
    key = 0
    at += 1
    start = at
    while byte(text, at) > SPACE and byte(text, at) != _CLOSE_TAG and byte(text, at) != OPEN_TAG:
        if byte(text, at) == _SLASH and at > start:
            break
        key = _mix(key, byte(text, at))
        at += 1
    for index in range(len(_TAG_KEYS)):
        if _TAG_KEYS[index] == key:
            return index + 1, at
    return _OTHER, at


@kernel_step
def _attribute(text: Bytes, start: int, end: int, name: Bytes) -> int:
    """Where the attribute's value starts, inside its quotes if it has any."""
    for at in range(start + 1, end):
        if byte(text, at - 1) <= SPACE and starts_with(text, at, name):
            value = skip_blanks(text, at + len(name))
            if byte(text, value) == _EQUALS:
                value = skip_blanks(text, value + 1)
                return value + int(
                    (byte(text, value) == _QUOTE) | (byte(text, value) == _APOSTROPHE)
                )
    return FAILED


@kernel_step
def _find_weight(text: Bytes, start: int, end: int, keys: Ints) -> int:
    """The place of this tag's id among the sorted keys of the wanted weights."""
    at = _attribute(text, start, end, _ID)
    if at < 0:
        at = _attribute(text, start, end, _NAME)
    if at < 0:
        return FAILED
    quote = byte(text, at - 1)
    if (quote != _QUOTE) & (quote != _APOSTROPHE):
        quote = SPACE
    key = 0
    while at < end and byte(text, at) != quote:
        if byte(text, at) > SPACE:
            key = _mix(key, byte(text, at))
        at += 1
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] == key:
            return middle
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return FAILED


@kernel_step
def _note_trials(text: Bytes, start: int, end: int, state: State) -> int:
    """The events of a group share their trials, so the largest count among them holds."""
    at = _attribute(text, start, end, _TRIALS)
    if at < 0:
        at = _attribute(text, start, end, _NTRIES)
    if at >= 0:
        count = read_float(text, at)[0]
        if not (0 <= count <= MAX_TRIALS_PER_GROUP and count == int(count)):
            return _BAD_TRIALS
        state.group_trials = max(state.group_trials, int(count))
        state.states_trials = 1
    return GO_ON


@kernel_step
def _end_group(state: State) -> None:
    state.groups += 1
    state.trials += 1 if state.group_trials < 0 else state.group_trials
    state.in_group = 0


@kernel_step
def _read_event_line(text: Bytes, at: int, state: State, integers: Ints, numbers: Floats) -> int:
    row = state.rows
    state.declared_particles, at = read_integer(text, at)
    integers[row, PROCESS], at = read_integer(text, at)
    numbers[row, WEIGHT], at = read_float(text, at)
    numbers[row, SCALE], at = read_float(text, at)
    numbers[row, ALPHAS], at = read_float(text, skip_field(text, at))
    for column in range(FIRST_EXTRA, numbers.shape[1]):
        numbers[row, column] = np.nan
    state.read_particles = 0
    state.expects = _PARTICLE if state.declared_particles else _END_OF_PARTICLES
    return at if state.declared_particles >= 0 else FAILED


@kernel_step
def _read_particle(text: Bytes, at: int, state: State, record: Ints, momenta: Floats) -> int:
    index = state.particles
    state.read_particles += 1
    record[index, PDG], at = read_integer(text, at)
    status, at = read_integer(text, at)
    record[index, PRODUCTION], at = read_integer(text, at)
    skipped = _PARTICLE_FIELDS - 3
    # GiBUU gives its final state the status 0.
    if 0 <= status <= 2:
        at = skip_field(text, skip_field(text, skip_field(text, at)))
        at = read_momentum(text, at, momenta, index)
        skipped -= 7
        record[index, FINAL] = status != 2
        record[index, DECAY] = state.read_particles
        state.particles += 1
    # The rest is only counted: two fields run together would have shifted the momentum.
    for _ in range(skipped):
        at = skip_field(text, at)
    if state.read_particles == state.declared_particles:
        state.expects = _END_OF_PARTICLES
    return at


@kernel_step
def _is_particle_line(text: Bytes, at: int) -> bool:
    for field in range(_PARTICLE_FIELDS):
        at = read_integer(text, at)[1] if field < 6 else skip_field(text, at)
    return at >= 0 and skip_field(text, at) < 0


@kernel_step
def _skip_text(text: Bytes, at: int) -> int:
    while byte(text, at) != NEWLINE and byte(text, at) != OPEN_TAG:
        at += 1
    return at


@kernel_step
def _apply_tag(text: Bytes, tag: int, start: int, end: int, state: State, integers: Ints) -> int:
    """Open or close an event, a group or the file."""
    if tag == _END_EVENT and state.expects != OUTSIDE:
        integers[state.rows, PARTICLES_END] = state.particles
        state.rows += 1
        state.expects = OUTSIDE
        if not state.in_group:
            _end_group(state)
        return FULL if is_full(state.rows, state.particles, len(integers)) else GO_ON
    if state.expects != OUTSIDE:
        return _MISPLACED
    state.stray_text = 0
    if tag == _EVENT or (tag == _GROUP and not state.in_group):
        if not state.in_group:
            state.group_trials = -1
        outcome = _note_trials(text, start, end, state)
        if tag == _EVENT:
            integers[state.rows, LINE] = state.line
            integers[state.rows, GROUP] = state.groups
            state.expects = _EVENT_LINE
        elif byte(text, end - 1) == _SLASH:
            _end_group(state)
        else:
            state.in_group = 1
        return outcome
    if tag == _END_GROUP and state.in_group:
        _end_group(state)
        return GO_ON
    return CLOSED if tag == _END_FILE and not state.in_group else _MISPLACED


@kernel
def scan_events(text: Bytes, state: State, arrays: Arrays, keys: Ints, slots: Ints) -> int:
    """Fill the arrays from the state's position on.

    `slots` gives the place in the arrays of each weight: in the order of the sorted `keys` of
    their ids or, without keys, of a `<weights>` list. A weight that cannot be read is not finite.
    """
    integers, numbers, record, momenta = arrays
    at = state.position
    outcome = GO_ON
    while outcome == GO_ON:
        state.position = at
        if at == len(text):
            return NEEDS_TEXT
        character = byte(text, at)
        if character <= SPACE:
            state.line += character == NEWLINE
            at = at + 1 if character == NEWLINE else skip_blanks(text, at)
        elif state.hidden:
            if starts_with(text, at, _END_COMMENT if state.hidden == 1 else _END_CDATA):
                state.hidden = 0
                at += 2
            at += 1
        elif character == _HASH:
            at = line_end(text, at)
        elif character == OPEN_TAG:
            tag, end = _read_tag_name(text, at)
            if tag == _OTHER and (starts_with(text, at, _COMMENT) or starts_with(text, at, _CDATA)):
                state.hidden = 1 if starts_with(text, at, _COMMENT) else 2
                at += len(_COMMENT)
                continue
            if state.expects == _EVENT_LINE:
                return BAD_EVENT
            if state.expects == _PARTICLE:
                return _FEWER_PARTICLES
            if state.expects == _LIST and state.listed != len(slots):
                for column in range(FIRST_EXTRA, numbers.shape[1]):
                    numbers[state.rows, column] = np.inf
            if state.expects != OUTSIDE:
                state.expects = _ANYTHING
            if tag == _OTHER:
                state.stray_text |= state.expects == OUTSIDE
                at = end
                continue
            start, newlines = end, 0
            while end < len(text) and byte(text, end) != _CLOSE_TAG:
                if byte(text, end) == OPEN_TAG:
                    return _MISPLACED
                newlines += byte(text, end) == NEWLINE
                end += 1
            if end == len(text):
                return NEEDS_TEXT
            if tag >= _EVENT:
                outcome = _apply_tag(text, tag, start, end, state, integers)
                if outcome > CLOSED:
                    return outcome
            elif state.expects != OUTSIDE and tag == _WEIGHTS and len(slots) > len(keys):
                state.expects, state.listed = _LIST, 0
            elif state.expects != OUTSIDE and tag != _WEIGHTS and len(keys):
                found = _find_weight(text, start, end, keys)
                if found >= 0:
                    state.expects, state.slot = _VALUE, slots[found]
            state.line += newlines
            at = end + 1
        elif state.expects == _PARTICLE:
            at = _read_particle(text, at, state, record, momenta)
            if at < 0:
                return BAD_PARTICLE
            at = _skip_text(text, at)
        elif state.expects == _EVENT_LINE:
            at = _read_event_line(text, at, state, integers, numbers)
            if at < 0:
                return BAD_EVENT
            if state.declared_particles > MAX_PARTICLES_PER_EVENT:
                return TOO_MANY_PARTICLES
            at = _skip_text(text, at)
        elif state.expects >= _VALUE:
            if state.expects == _LIST:
                state.slot = slots[state.listed] if state.listed < len(slots) else FAILED
                state.listed += 1
            else:
                state.expects = _ANYTHING
            if state.slot >= 0:
                value = read_float(text, at)[0]
                before = numbers[state.rows, FIRST_EXTRA + state.slot]
                agree = np.isnan(before) or before == value
                numbers[state.rows, FIRST_EXTRA + state.slot] = value if agree else np.inf
            at = skip_field(text, at)
        elif state.expects == _END_OF_PARTICLES and _is_particle_line(text, at):
            return _MORE_PARTICLES
        else:
            state.stray_text |= state.expects == OUTSIDE
            at = _skip_text(text, at)
    state.position = at
    return outcome
