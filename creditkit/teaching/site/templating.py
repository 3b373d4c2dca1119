"""Render the Jinja templates in `templates/`. Those named `*.html.jinja` escape their values."""

from __future__ import annotations

from typing import Any

import jinja2

_JINJA_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=jinja2.select_autoescape(["html.jinja"]),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render_template(template_name: str, /, **context: Any) -> str:
    """Render `templates/{template_name}.jinja` with the variables `context`."""
    return _JINJA_ENVIRONMENT.get_template(f"{template_name}.jinja").render(context)
