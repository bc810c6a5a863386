"""What a Les Houches file says before its events. Real files are not well-formed XML."""

import math
import re
from dataclasses import dataclass

from momdist.errors import DataError
from momdist.sources.batch import MAX_COLUMNS
from momdist.sources.normalization import FEMTOBARN, is_placeholder
from momdist.sources.scanning.event_text import MAX_HEADER_BYTES, TextWindow
from momdist.sources.variations import DeclaredWeight

_LANDMARK = re.compile(rb"<!--|<!\[CDATA\[|</init[ \t]*>|<event(?:group)?[\s>/]|</LesHouchesEvents")
_END_OF_HIDDEN = {b"<!--": re.compile(rb"-->"), b"<![CDATA[": re.compile(rb"\]\]>")}
_END_OF_EVENT = re.compile(rb"</event[\s>]")
_INIT = re.compile(r"<init(?:\s[^<>]*)?>")
_TAG = re.compile(r"<(weightinfo|weights|weight|wgt|xsecinfo|eventfile)(\s[^<>]*)?>([^<]*)")
_ATTRIBUTE = re.compile(r"""(?<!\S)([\w:]+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"']+))""")
_EVENT_NORM = re.compile(r"""^[ \t]*['"]?(\w+)['"]?[ \t]*=[ \t]*event_norm\b""", re.MULTILINE)
_MADGRAPH = re.compile(r"<MGVersion|<MG5ProcCard|<MGRunCard|<generator[^<>]{0,200}MadGraph")
_MADGRAPH_SEED = re.compile(r"^[ \t]*([1-9]\d*)[ \t]*=[ \t]*iseed\b", re.MULTILINE)
_MCFM = re.compile(r"(?:generated|produced|written) (?:with|by|using) MCFM", re.IGNORECASE)
# Pythia's process line, unless it is told to fill in the cross section at the end.
_PYTHIA_PLACEHOLDER = [1, 0, 1, 9999]


@dataclass(frozen=True)
class Header:
    """The `<init>` block and what the generator's cards add to it."""

    strategy: int
    """IDWTUP without its sign."""
    processes: int
    xsec: float | None
    error: float | None
    has_beams: bool = True
    from_madgraph: bool = False
    was_femtobarns: bool = False
    """MCFM states fb. Here `xsec` and `error` are in pb all the same."""
    event_norm: str | None = None
    seed: str | None = None
    stated_events: int | None = None
    stated_trials: int | None = None
    names_event_files: bool = False
    weights: tuple[DeclaredWeight, ...] = ()
    weights_are_listed: bool = False
    """True if events give their weights by position, False if by id."""


def header_cross_section(lines: list[tuple[float, float]]) -> tuple[float | None, float | None]:
    """Add the processes' values and errors, unless they are placeholders."""
    xsec, error = sum(line[0] for line in lines), math.hypot(*(line[1] for line in lines))
    # One small process may well have an error far above its value.
    unfilled = any(abs(v) == 1 and is_placeholder(v, e) for v, e in lines)
    if not xsec or unfilled or is_placeholder(xsec, error):
        return None, None
    return xsec, error if 0 < error < math.inf and all(e >= 0 for _, e in lines) else None


def read_header(window: TextWindow) -> Header:
    """Parse the header, with a look at the first event, and leave the window at that event."""
    visible, end = _find_events(window)
    first_event = window.search(_END_OF_EVENT, end)
    event = window.text[end : first_event.end() if first_event else end].decode(errors="replace")
    cards = window.text[:end].decode(errors="replace")
    init, processes = _read_init(visible)
    window.skip_to(end)

    tags = _tags(visible)
    stated = [(line[0], line[1]) for line in processes if line != _PYTHIA_PLACEHOLDER]
    xsec, error = header_cross_section(stated)
    if was_femtobarns := bool(xsec and _MCFM.search(cards)):
        xsec, error = (value and value * FEMTOBARN for value in (xsec, error))
    counts = next((a for tag, a, _ in tags if tag == "xsecinfo" and "weightname" not in a), {})
    weights, listed = _weights(tags, _tags(re.sub(r"(?m)^[ \t]*#.*", "", event)))
    event_norm, seed = _EVENT_NORM.search(cards), _MADGRAPH_SEED.search(cards)
    return Header(
        strategy=abs(int(init[8])),
        processes=len(processes),
        xsec=xsec,
        error=error,
        has_beams=any(init[:4]),
        from_madgraph=bool(_MADGRAPH.search(cards) or event_norm),
        was_femtobarns=was_femtobarns,
        event_norm=event_norm[1].lower() if event_norm else None,
        seed=seed[1] if seed else None,
        stated_events=_count(counts, "neve"),
        stated_trials=_count(counts, "ntries"),
        names_event_files=any(tag == "eventfile" for tag, _, _ in tags),
        weights=weights,
        weights_are_listed=listed,
    )


def _find_events(window: TextWindow) -> tuple[str, int]:
    """The header with only the line ends of its comments, and where it ends."""
    pieces, copied, position, after_init = [], 0, 0, False
    while match := window.search(_LANDMARK, position):
        position = match.end()
        if match[0] in _END_OF_HIDDEN:
            if not (close := window.search(_END_OF_HIDDEN[match[0]], position)):
                break
            pieces.append(window.text[copied : match.start()])
            copied = position = close.end()
            pieces.append(b"\n" * window.text.count(b"\n", match.start(), copied))
        elif match[0].startswith(b"</init"):
            after_init = True
        elif after_init:
            break
    if len(window.text) > MAX_HEADER_BYTES and not match:
        raise DataError(f"a header may be at most {MAX_HEADER_BYTES >> 20} MiB long")
    if not after_init:
        raise DataError(
            f"line {window.last_line}: there is no complete <init> block up to here: "
            "the file is cut off, or was written without a header"
        )
    end = match.start() if match else position
    return b"".join([*pieces, window.text[copied:end]]).decode(errors="replace"), end


def _numbers(line: str) -> list[float]:
    """The numbers with which a line starts."""
    numbers = []
    for word in line.split()[:10]:
        try:
            numbers.append(float(word.lower().replace("d", "e")))
        except ValueError:
            break
    return numbers


def _read_init(visible: str) -> tuple[list[float], list[list[float]]]:
    starts = list(_INIT.finditer(visible))
    if not starts:
        raise DataError("its header has no <init> tag")
    start = starts[-1].end()
    block = visible[start:].partition("</init>")[0]
    lines = [
        numbers
        for line in re.sub(r"<[^<>]*>", " <", block).splitlines()
        if (numbers := _numbers(line))
    ]
    if not lines or len(lines[0]) < 10 or not all(map(math.isfinite, lines[0])):
        line = visible.count("\n", 0, start) + 1
        raise DataError(f"line {line}: the <init> block does not start with a line of ten numbers")
    declared = int(lines[0][9])
    processes = [line for line in lines[1 : 1 + max(declared, 0)] if len(line) >= 4]
    # With a process missing, the sum of the others is not the cross section.
    return lines[0], processes if len(processes) == declared else []


_Tag = tuple[str, dict[str, str], str]


def _tags(text: str) -> list[_Tag]:
    return [
        (
            name,
            {key.lower(): "".join(value).strip() for key, *value in _ATTRIBUTE.findall(rest)},
            body,
        )
        for name, rest, body in _TAG.findall(text)
    ]


def _count(attributes: dict[str, str], name: str) -> int | None:
    value = _numbers(attributes.get(name, ""))
    return int(value[0]) if value and 0 < value[0] < 2**63 else None


def _declared(tags: list[_Tag], *names: str) -> list[DeclaredWeight]:
    return [
        DeclaredWeight(
            attributes.get("id", attributes.get("name", "")),
            body.strip(),
            {key: value for key, value in attributes.items() if key not in ("id", "name")},
        )
        for name, attributes, body in tags
        if name in names
    ]


def _weights(header: list[_Tag], event: list[_Tag]) -> tuple[tuple[DeclaredWeight, ...], bool]:
    """The first event shows which style the file uses; where it has both, ids win."""
    initrwgt, weightinfo = _declared(header, "weight"), _declared(header, "weightinfo")
    known = {weight.id for weight in initrwgt + weightinfo}
    by_id = [weight.id for weight in _declared(event, "wgt")]
    by_id += [weight.id for weight in _declared(event, "weight") if weight.id in known]
    lists = [body.split(maxsplit=MAX_COLUMNS) for name, _, body in event if name == "weights"]
    if lists and not by_id:
        length = len(lists[0])
        choices = [_declared(header, "weight", "weightinfo"), weightinfo, initrwgt]
        listed = next((choice for choice in choices if len(choice) == length), choices[0])
        return tuple(listed or (DeclaredWeight(f"weights_{i + 1}") for i in range(length))), True
    in_event = set(by_id)
    weights: dict[str, DeclaredWeight] = {}
    for weight in [
        *initrwgt,
        *(w for w in weightinfo if w.id in in_event),
        *map(DeclaredWeight, by_id),
    ]:
        weights.setdefault("".join(weight.id.split()), weight)
    return tuple(weights.values()), False
