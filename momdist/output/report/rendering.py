"""The HTML templates, which escape every text that they are given."""

import functools
from typing import Any

import jinja2
from markupsafe import Markup

from momdist.curves.arithmetic.value import Value
from momdist.output import cross_sections
from momdist.output.report.svg import panel_svg
from momdist.output.typesetting import as_html
from momdist.output.wording import counted, plus_minus, readable, rounded


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("momdist.output.report"),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        panel_svg=panel_svg, rounded=rounded, counted=counted, plus_minus=plus_minus
    )
    environment.filters["thousands"] = "{:,}".format
    environment.filters["typeset"] = as_html
    environment.globals.update(cross_sections=cross_sections)
    return environment


def _shown(value: Any) -> Any:
    if isinstance(value, Value):
        return rounded(value, value.error)
    return readable(value) if isinstance(value, str) and not isinstance(value, Markup) else value
