"""Labels with $math$, for web pages and LaTeX. Whatever is not understood stays as written."""

import re
import unicodedata
from collections.abc import Iterator

from markupsafe import Markup, escape

from momdist.output.wording import printable

_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)
_LONGEST = 400
_SIGNS = (
    "ell ℓ perp ⊥ parallel ∥ pm ± mp ∓ times × cdot · to → rightarrow → infty ∞ prime ′ circ ∘ "  # noqa: RUF001
    "sum Σ le ≤ leq ≤ ge ≥ geq ≥ approx ≈ sim ∼ ast * langle ⟨ rangle ⟩ vert | mid | | ‖ partial ∂"  # noqa: RUF001
)
_SYMBOLS = {
    **dict(re.findall(r"(\S+) (\S)", _SIGNS)),
    **dict.fromkeys((",", ";", ":", " ", "quad"), "\N{THIN SPACE}"),
    **dict.fromkeys(("!", "left", "right"), ""),
    **{name: name for name in ("ln", "log", "exp", "sin", "cos", "tan", "min", "max", *"{}%_#")},
}
_UPRIGHT = ("mathrm", "text", "textrm", "mathsf", "operatorname", "mathbf")
_ACCENTS = {"bar": "\u0304", "hat": "\u0302", "tilde": "\u0303", "vec": "\u20d7"}
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


class _NotUnderstood(Exception):
    pass


def with_math(text: str) -> str:
    """A text without $ gets the subscript of pT and the exponent of N3LO."""
    if "$" in text:
        return text
    text = re.sub(r"(?<![^\W_])N(\d)(?=L[OL])", r"N$^\1$", text)
    return re.sub(r"\bpT\b", lambda _: r"$p_\mathrm{T}$", text)


def as_html(text: str) -> Markup:
    try:
        pieces = _pieces(printable(text))
        return Markup().join(_math(p) if n % 2 else p for n, p in enumerate(pieces))
    except _NotUnderstood:
        return escape(printable(text))


def as_latex(text: str) -> str:
    """Math passes only if `as_html` understands it, so a name cannot carry a command."""
    try:
        pieces = _pieces(printable(text))
        for piece in pieces[1::2]:
            if re.search(r"(?<!\\)[%#&]|\^\^", piece) or not _math(piece):
                raise _NotUnderstood
    except _NotUnderstood:
        pieces = [printable(text)]
    escaped = ("".join(_LATEX.get(sign, sign) for sign in piece) for piece in pieces)
    return "".join(f"${pieces[n]}$" if n % 2 else plain for n, plain in enumerate(escaped))


def _pieces(text: str) -> list[str]:
    """Text and math in turn."""
    pieces = with_math(text).split("$")
    if len(pieces) % 2 == 0 or len(text) > _LONGEST or text.count("{") > 50:
        raise _NotUnderstood
    return pieces


def _math(source: str) -> Markup:
    tokens = iter([*_TOKEN.findall(source), "}"])
    html = _group(tokens, upright=False)
    if next(tokens, None) is not None:
        raise _NotUnderstood
    return html


def _group(tokens: Iterator[str], upright: bool) -> Markup:
    html, scripts = Markup(), dict[str, Markup]()
    for token in tokens:
        if token in ("^", "_"):
            if token in scripts:
                raise _NotUnderstood
            scripts[token] = _argument(tokens, upright)
            continue
        html, scripts = html + _scripts(scripts), {}
        if token == "}":
            return html
        if token == r"\rm":
            upright = True
        elif token != " " or (upright and html):
            html += _atom(token, tokens, upright)
    raise _NotUnderstood


def _scripts(scripts: dict[str, Markup]) -> Markup:
    above, below = (
        Markup(f"<{tag}>{{}}</{tag}>").format(scripts[sign]) if sign in scripts else Markup()
        for sign, tag in (("^", "sup"), ("_", "sub"))
    )
    return (
        Markup('<span class="both">{}{}</span>').format(above, below)
        if above and below
        else above + below
    )


def _argument(tokens: Iterator[str], upright: bool) -> Markup:
    token = next((token for token in tokens if token != " "), "}")
    if token in ("}", "^", "_"):
        raise _NotUnderstood
    return _atom(token, tokens, upright)


def _atom(token: str, tokens: Iterator[str], upright: bool) -> Markup:
    if token == "{":
        return _group(tokens, upright)
    if not token.startswith("\\"):
        sign = escape(token.replace("-", "\N{MINUS SIGN}").replace("~", " "))
        return Markup("<var>{}</var>").format(sign) if token.isalpha() and not upright else sign
    if (name := token[1:]) in _SYMBOLS:
        return escape(_SYMBOLS[name])
    if name in (*_UPRIGHT, "mathit", "mathcal"):
        return _argument(tokens, name in _UPRIGHT)
    if name in _ACCENTS:
        return Markup("<var>{}</var>").format(_argument(tokens, True) + _ACCENTS[name])
    if name in ("sqrt", "overline"):
        root = "\N{SQUARE ROOT}" * (name == "sqrt")
        return Markup('{}<span class="over">{}</span>').format(root, _argument(tokens, upright))
    if name == "frac":
        return Markup("({})/({})").format(_argument(tokens, upright), _argument(tokens, upright))
    size = "CAPITAL" if name[:1].isupper() else "SMALL"
    try:
        letter = name.removeprefix("var").upper().replace("LAMBDA", "LAMDA")
        return escape(unicodedata.lookup(f"GREEK {size} LETTER {letter}"))
    except KeyError:
        raise _NotUnderstood from None
