"""Fill the HTML templates of the reports."""

import base64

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
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(template).render(values)
