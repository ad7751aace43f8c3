"""Keep a line from breaking between a number and its unit, or inside a range or a pair."""

import re

from docutils import nodes

_SPACE = re.compile(r"(?<=\d) (?=(?:%|°C|[kMG]B|mm|cm|km²|[mµn]?s)(?!\w))")
_PAIR = re.compile(r"(?<=\d) / (?=\d)")


def setup(app):
    app.connect("doctree-resolved", join)
    return {"parallel_read_safe": True}


def join(app, doctree, _):
    for text in list(doctree.findall(nodes.Text)):
        if isinstance(text.parent, nodes.paragraph | nodes.strong):
            joined = _SPACE.sub("\N{NO-BREAK SPACE}", text)
            joined = _PAIR.sub("\N{NO-BREAK SPACE}/\N{WORD JOINER}\N{NO-BREAK SPACE}", joined)
            joined = re.sub(r"(?<=\d)–(?=\d)", "–\N{WORD JOINER}", joined)
            if joined != text:
                text.parent.replace(text, nodes.Text(joined))
