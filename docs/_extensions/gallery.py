"""The gallery: a thumbnail of each figure that the pages' examples drew, linked to its code."""

from html import escape
from pathlib import Path

from docutils import nodes
from PIL import Image
from sphinx.util.docutils import SphinxDirective


class Thumbnails(nodes.General, nodes.Element):
    """Stands for the thumbnails until all pages have been read."""


class Gallery(SphinxDirective):
    """Takes the start of the names of the pages to show, such as ``how-to/``."""

    required_arguments = 1
    optional_arguments = 9

    def run(self):
        self.env.note_reread()  # any page may have new figures
        return [Thumbnails(starts=tuple(self.arguments))]


def setup(app):
    app.add_directive("gallery", Gallery)
    app.connect("doctree-resolved", fill)
    return {"parallel_read_safe": True}


def fill(app, doctree, _):
    for place in list(doctree.findall(Thumbnails)):
        pages = [page for page in app.env.collect_relations() if page.startswith(place["starts"])]
        cards = [
            _card(app, page, *figure)
            for page in pages
            for figure in app.env.metadata[page].get("figures", [])
        ]
        html = f'<div class="gallery">{"".join(cards)}</div>'
        place.replace_self(nodes.raw("", html, format="html"))


def _card(app, page, path, title, anchor):
    small = path.replace(".png", "-small.png")
    with Image.open(Path(app.outdir, path)) as image:
        image.thumbnail((480, 340), Image.Resampling.LANCZOS)
        image.save(Path(app.outdir, small))
    source = app.env.titles[page].astext()
    return (
        f'<a href="{page}.html#{anchor}"><img src="{small}" alt="" loading="lazy">'
        f"{escape(title)}<small>{escape(source)}</small></a>"
    )
