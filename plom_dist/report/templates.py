"""The templates of pages, with the filters that they share."""

import itertools
import re

import jinja2
from markupsafe import Markup, escape

from plom_dist.errors import as_flags
from plom_dist.report.svg import inline_svg


def template(name: str, key: str = "panel") -> jinja2.Template:
    """`key` keeps the ids in its figures apart from those of other parts of the page."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("plom_dist", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    numbers = itertools.count()
    environment.filters["svg"] = lambda panel: inline_svg(panel, key=f"{key}-{next(numbers)}")
    environment.filters["unbroken"] = _unbroken
    environment.filters["sentence_case"] = lambda text: text[:1].upper() + text[1:]
    environment.filters["commas"] = "{:,}".format
    environment.filters["percent"] = "{:.0%}".format
    return environment.get_template(name)


def _unbroken(sentence: str) -> Markup:
    """`sentence` with no line break inside "m = 10" or "0.05 ± 0.01", and flags beside keywords."""
    sentence = as_flags(sentence, beside=True)
    pattern = r"\S+ [=±] [0-9.]+|--[a-z-]+"
    return Markup(re.sub(pattern, r'<span class="unbroken">\g<0></span>', str(escape(sentence))))
