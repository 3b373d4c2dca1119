"""Typeset formulas at build time as MathML, which every current browser renders natively."""

from __future__ import annotations

import base64
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from html import escape, unescape
from importlib.metadata import distribution
from xml.etree.ElementTree import Element, ParseError, fromstring, tostring

from docutils import nodes
from fontTools import subset
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

# Where a formula may break, best first: at a wide space, at a relation, at an operator.
_LINE_BREAK_OPERATORS = ("", "=≈≤≥<>∝∼⟹⟺", "+−×")
_MIN_SYMBOLS_FOR_LINE_BREAK = 12  # symbols; a shorter row fits on any line
# The browser substitutes these for single letters: italic Latin, italic h, and italic Greek.
_ITALIC_CODE_POINTS = [*range(0x1D434, 0x1D468), 0x210E, *range(0x1D6E2, 0x1D71C)]
_logger = logging.getLogger(__name__)


def setup(app: Sphinx) -> None:
    """Register this module as Sphinx's math renderer "mathml"."""
    app.add_html_math_renderer("mathml", (_visit_math, None), (_visit_math, None))


class MathTypesetter:
    """Converts a page's formulas in order, so that a `\\newcommand` applies to later ones."""

    def __init__(self, page_name: str) -> None:
        self._page_name = page_name
        self._converter = LatexToMathML(
            macros={"mbox": r"\text{#1}"},
            global_group=True,
            fancy_error=False,
            allow_unreliable_rendering=True,
        )

    def typeset_page(self, tree: nodes.document) -> None:
        """Give each formula the attribute "html", and "plain_text" for the search."""
        for node in tree.findall(nodes.Element):
            if isinstance(node, nodes.math | nodes.math_block):
                is_block = isinstance(node, nodes.math_block)
                node["html"], node["plain_text"] = self.typeset_formula(node.astext(), is_block)

    def typeset_formula(self, tex: str, is_block: bool = False) -> tuple[str, str]:
        """Return a formula as HTML and as plain text. Invalid TeX is shown as typed, and logged."""
        untagged_tex = re.sub(r"\\tag\{([^{}]*)\}", r"\\qquad\\text{(\1)}", tex)
        try:
            mathml = self._converter.convert_with_global_state(untagged_tex, displaystyle=is_block)
            root = fromstring(re.sub(r"&\w+;", lambda entity: escape(unescape(entity[0])), mathml))
        except (LatexError, ParseError) as error:
            _logger.warning(f"{self._page_name}: ${' '.join(tex.split())}$ is not typeset: {error}")
            return f'<code class="not-typeset">{escape(tex)}</code>', tex
        return _render_mathml_row(list(root), is_block), unicodedata.normalize(
            "NFKC", _convert_mathml_to_plain_text(root)
        )


def build_stylesheet(pages: Iterable[str]) -> bytes:
    """Return CSS with a font for the formulas in `pages`. It is inline, so it works from disk."""
    formulas = "".join(formula for page in pages for formula in re.findall("<math.*?</math>", page))
    subset.log.setLevel("WARNING")
    features = ["dtls", "flac", "kern", "ssty"]
    options = subset.Options(flavor="woff", hinting=False, layout_features=features, name_IDs=["*"])
    font_path = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
    font = subset.load_font(str(font_path), options)
    subsetter = subset.Subsetter(options)
    subsetter.populate(unicodes=[*range(32, 127), *_ITALIC_CODE_POINTS], text=f"√{formulas}")
    subsetter.subset(font)
    subset.save_font(font, woff := io.BytesIO(), options)
    return (
        b"/* A subset of STIX Two Math, by the STIX Fonts Project Authors: SIL Open Font License */"
        b'@font-face { font-family: "Book Math"; src: url(data:font/woff;base64,%s) }'
    ) % base64.b64encode(woff.getvalue())


def _visit_math(translator: HTML5Translator, node: nodes.Element) -> None:
    tag = "div" if isinstance(node, nodes.math_block) else "span"
    start_tag = translator.starttag(node, tag, "", CLASS="math")
    translator.body.append(f"{start_tag}{node['html']}</{tag}>")
    raise nodes.SkipNode


def _render_mathml_row(row: list[Element], is_block: bool, level: int = 0) -> str:
    """Render `row` as nested inline blocks that can wrap: browsers break no line of MathML."""
    if len(row) == 1 and row[0].tag == "menclose" and row[0].get("notation") == "box":
        return f'<span class="part boxed">{_render_mathml_row(list(row[0]), is_block)}</span>'
    if (
        len(row) == 1
        and row[0].tag == "mrow"
        and not row[0].attrib
        and not _starts_with_stretchy_bracket(row[0])
    ):
        row = list(row[0])
    length = sum(len(text) for element in row for text in element.itertext())
    if level == len(_LINE_BREAK_OPERATORS) or length < _MIN_SYMBOLS_FOR_LINE_BREAK:
        mathml = "".join(tostring(each, "unicode", short_empty_elements=False) for each in row)
        return f'<math displaystyle="{str(is_block).lower()}">{mathml}</math>'
    parts = _split_mathml_row(row, _LINE_BREAK_OPERATORS[level])
    blocks = [_render_mathml_row(part, is_block, level + 1) for part in parts]
    if len(blocks) == 1:
        return blocks[0]
    return "".join(f'<span class="part">{block}</span>' for block in blocks)


def _starts_with_stretchy_bracket(row: Element) -> bool:
    """Return whether `row` starts with a bracket that stretches to its height."""
    return len(row) > 0 and row[0].tag == "mo"


def _split_mathml_row(row: list[Element], operators: str) -> Iterator[list[Element]]:
    """Split outside brackets: before each of `operators`, or with none, after each wide space."""
    start = depth = 0
    for index, element in enumerate(row):
        operator = (element.text or "") if element.tag == "mo" else ""
        depth += (operator in ("(", "[", "{")) - (operator in (")", "]", "}"))
        if depth or index == start:
            continue
        if operator and operator in operators and element.get("lspace") != "0":
            element.set("form", "infix")  # so that it keeps its spacing at the start of a row
        elif operators or row[index - 1].get("width") not in ("1em", "2em"):
            continue
        yield row[start:index]
        start = index
    yield row[start:]


def _convert_mathml_to_plain_text(element: Element) -> str:
    """Write a formula as one line of text, such as Φ^−1(PD)/√(1−ρ)."""
    parts = [_convert_mathml_to_plain_text(child) for child in element]
    operands = [part if re.fullmatch(r"[−√]?[\w.*]*", part) else f"({part})" for part in parts]
    match element.tag:
        case "mfrac":
            return "/".join(operands)
        case "msqrt":
            return "√" + "".join(operands)
        case "msub":
            return f"{parts[0]}_{operands[1]}"
        case "msup":
            return f"{parts[0]}^{operands[1]}"
        case "msubsup":
            return f"{parts[0]}_{operands[1]}^{operands[2]}"
        case "mover" | "munder" | "munderover":
            return parts[0]
    return (element.text or "").replace("\N{FUNCTION APPLICATION}", "") + "".join(parts)
