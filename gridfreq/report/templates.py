"""Fill the HTML templates of the reports."""

import base64
import html
import re

from gridfreq.report import words


def filled(template: str, **values: object) -> str:
    """The page that a template of this folder gives. All text is escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gridfreq.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "base64": lambda data: base64.b64encode(data).decode(),
        "figure": words.figure,
        "public": words.without_secrets,
        "unbroken": _unbroken,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(template).render(values)


def _unbroken(text: str) -> str:
    """Text as HTML, in which no line ends within a flag or a percentage."""
    whole = r'<span class="unbroken">\g<0></span>'
    return re.sub(r"(?<!\S)(--[a-z]|\S*\d %)\S*", whole, html.escape(text))
