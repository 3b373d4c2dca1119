"""Render the replies to a student as HTML or Markdown for a notebook, and as plain text."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

from .._numerics.diagnostics import escape_control_characters
from .answer_comparison import Verdict


class _StatusDisplayStyle(NamedTuple):
    """The symbol and the phrase repeat what the colour says, for readers who cannot see it."""

    symbol: str
    phrase: str
    color: str


_GREY_HEX_COLOR = "#999999"
_STYLE_BY_STATUS = {
    "right": _StatusDisplayStyle("✓", "is right.", "#009e73"),
    "not attempted": _StatusDisplayStyle("○", "is not attempted yet.", _GREY_HEX_COLOR),
    "wrong": _StatusDisplayStyle("✗", "is not right yet.", "#d55e00"),
}
SOLVED = "solved"
TRIED = "tried"
UNTOUCHED = "untouched"
UNCHECKED = "without a check"
_STYLE_BY_PROGRESS_STATE = {
    SOLVED: _STYLE_BY_STATUS["right"],
    TRIED: _STYLE_BY_STATUS["wrong"],
    UNTOUCHED: _STYLE_BY_STATUS["not attempted"],
    UNCHECKED: _StatusDisplayStyle("·", "", _GREY_HEX_COLOR),
}


@dataclass(frozen=True, repr=False)
class Reply:
    """Plain text, with the HTML or Markdown that a notebook displays in its place."""

    text: str
    html: str | None = None
    markdown: str | None = None

    def __repr__(self) -> str:
        return escape_control_characters(self.text, keep="\n\t")

    def _repr_html_(self) -> str | None:
        return self.html

    def _repr_markdown_(self) -> str | None:
        return self.markdown

    def show(self) -> None:
        """Display the reply in a notebook, or print it."""
        from IPython.display import display  # slow to import, and unused by the command line

        display(self)


def render_message(text: str) -> Reply:
    """Render a message that is not a verdict."""
    return Reply(text, _render_message_box(_render_text_as_html(text), _GREY_HEX_COLOR))


def render_verdict(
    problem_id: str, verdict: Verdict, hints: Sequence[str] = (), footer: str = ""
) -> Reply:
    """Render `verdict` and, unless it is "right", the `hints` followed by `footer`."""
    style = _STYLE_BY_STATUS[verdict.status]
    headline = f"{style.symbol} {problem_id} {style.phrase}"
    body = f"<strong>{headline}</strong> {_render_text_as_html(verdict.message)}"
    if verdict.status != "right":
        body += _render_nested_hints(hints, footer)
    return Reply(f"{headline} {verdict.message}".strip(), _render_message_box(body, style.color))


def render_hints(problem_id: str, hints: Sequence[str], footer: str, *, show_id: bool) -> Reply:
    """Render a problem's `hints`, followed by `footer`."""
    if not hints:
        return render_message(f"{problem_id} has no hints. {footer}".strip())
    text = f"Hints for {problem_id}: {len(hints)}, to open in JupyterLab. {footer}".strip()
    heading = f"<strong>{problem_id}</strong>" if show_id else ""
    return Reply(
        text, _render_message_box(heading + _render_nested_hints(hints, footer), _GREY_HEX_COLOR)
    )


def render_worked_answer(problem_id: str, markdown: str) -> Reply:
    """Render a worked answer. Its plain text omits the images and the collapsed section."""
    reference = "The rest is in the answer to the whole problem."
    text = re.sub(r"(?s)<details><summary>The rest.*</details>", reference, markdown)
    text = re.sub(r"</?details>|<summary>.*</summary>|<img .*>|```\w*\n?", "", text)
    heading = f"Worked answer to {problem_id}"
    return Reply(f"{heading}\n\n{text.strip()}", markdown=f"**{heading}**\n\n{markdown}")


def render_progress(lectures: Mapping[str, Mapping[str, str]], footer: str) -> Reply:
    """Render a table from `lectures`, which maps each title to the state of each problem."""
    all_states = [state for states in lectures.values() for state in states.values()]
    totals = [
        f"{style.symbol} {all_states.count(state)} {state}"
        for state, style in _STYLE_BY_PROGRESS_STATE.items()
    ]
    lines = [", ".join(totals)]
    rows = [_render_row("th", ["Exercises", "Solved", "Problems"])]
    for title, states in lectures.items():
        ids_by_state = {
            state: [problem_id for problem_id in states if states[problem_id] == state]
            for state in _STYLE_BY_PROGRESS_STATE
        }
        score = f"{len(ids_by_state[SOLVED])} of {len(states) - len(ids_by_state[UNCHECKED])}"
        lines.append(f"{title}: {score} solved")
        lines += [f"  {state}: {', '.join(ids)}" for state, ids in ids_by_state.items() if ids]
        badges = " ".join(
            _render_status_badge(problem_id, state) for problem_id, state in states.items()
        )
        rows.append(_render_row("td", [escape(title), score.replace(" ", "&nbsp;"), badges]))
    table = f'<table style="margin-left: 0">{"".join(rows)}</table>'
    body = f"<strong>{' &emsp; '.join(totals)}</strong>{table}{_render_text_as_html(footer)}"
    return Reply("\n".join([*lines, footer]).strip(), _render_message_box(body, _GREY_HEX_COLOR))


def _render_row(tag: str, cells: Sequence[str]) -> str:
    content = "".join(f'<{tag} style="text-align: left">{cell}</{tag}>' for cell in cells)
    return f"<tr>{content}</tr>"


def _render_status_badge(problem_id: str, state: str) -> str:
    style = _STYLE_BY_PROGRESS_STATE[state]
    background = "" if style.color == _GREY_HEX_COLOR else f"; background: {style.color}40"
    css = f"white-space: nowrap; padding: 1px 5px; border-radius: 4px{background}"
    return f'<span title="{state}" style="{css}">{style.symbol} {problem_id}</span>'


def _render_message_box(body: str, color: str) -> str:
    css = f"border-left: 4px solid {color}; padding: 4px 10px; line-height: 1.5"
    return f'<div class="tex2jax_ignore mathjax_ignore" style="{css}">{body}</div>'


def _render_nested_hints(hints: Sequence[str], footer: str) -> str:
    """Nest each hint inside the previous one, so that they open in order."""
    html = f"<div><em>{_render_text_as_html(footer)}</em></div>" if footer else ""
    for number, hint in reversed(list(enumerate(hints, 1))):
        summary = f'<summary style="cursor: pointer">Hint {number} of {len(hints)}</summary>'
        html = f"<details>{summary}{_render_text_as_html(hint)}{html}</details>"
    return html


def _render_text_as_html(text: str) -> str:
    """Escape `text` for HTML, and render its backticks as code."""
    return re.sub(r"`([^`]*)`", r"<code>\1</code>", escape(text, quote=False))
