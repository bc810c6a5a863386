import html
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from momdist.output.typesetting import as_html, as_latex


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("N3LO", "N<sup>3</sup>LO"),
        ("pt_N3LOx 3", "pt_N<sup>3</sup>LOx 3"),
        (
            r"$m_{\ell\ell}$ <b>",
            "<var>m</var><sub>\N{SCRIPT SMALL L}\N{SCRIPT SMALL L}</sub> &lt;b&gt;",
        ),
        (r"$\Delta \phi_\mathrm{jj}$", "Δφ<sub>jj</sub>"),
        (r"$|y| < 2$", "|<var>y</var>|&lt;2"),
        (r"$\nope$", r"$\nope$"),
        ("$x^$", "$x^$"),
        ("$x}$", "$x}$"),
        ("5 $", "5 $"),
    ],
)
def test_html(text, expected):
    assert as_html(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("N3LO", "N$^3$LO"),
        ("RR_qq & 5%", r"RR\_qq \& 5\%"),
        (r"NLO $\alpha_s$", r"NLO $\alpha_s$"),
        (r"$\input{x}$", r"\$\textbackslash{}input\{x\}\$"),
        ("$a%b$", r"\$a\%b\$"),
        ("[a]", "{[}a]"),
    ],
)
def test_latex(text, expected):
    assert as_latex(text) == expected


@given(st.lists(st.sampled_from([*'$${}^_<>&"x \\', r"\bar", r"\frac", r"\sqrt", "<img>"])))
def test_no_text_makes_a_tag_of_its_own(pieces):
    ours = r'</?(var|sub|sup)>|<span class="(both|over)">|</span>'
    rest = re.sub(ours, "", as_html("".join(pieces)))
    assert not {*'<>"'} & {*rest}
    assert html.unescape(rest).count("<") == "".join(pieces).count("<")
