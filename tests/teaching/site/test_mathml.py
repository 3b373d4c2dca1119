"""Formulas as MathML, and as plain text for the search."""

import pytest

from creditkit.teaching.site.mathml import MathTypesetter


@pytest.mark.parametrize(
    ("tex", "block_count", "expected_text"),
    [
        (r"\frac{a+b}{\sqrt{1-\rho}}", 1, "(a+b)/(√(1−ρ))"),
        (r"\mathrm{cLoss} = f(a + b + c) - \mathrm{ELGD} \times q", 4, "cLoss=f(a+b+c)−ELGD×q"),
        (r"\boxed{\mathrm{first} = 1, \qquad \mathrm{second} = -2}", 2, "first=1,second=−2"),
        (r"x < \mbox{b} \tag{2}", 1, "x<b(2)"),
        (r"x_i^2 + y_{j+1} + z^3", 1, "x_i^2+y_(j+1)+z^3"),
    ],
)
def test_typeset_formula_breaks_between_terms_outside_brackets(tex, block_count, expected_text):
    html, text = MathTypesetter("page").typeset_formula(tex, is_block=True)
    assert (html.count("<math"), text) == (block_count, expected_text)


def test_typeset_formula_shows_invalid_tex_escaped():
    html, _ = MathTypesetter("page").typeset_formula(r"\unknown<b>")
    assert html == r'<code class="not-typeset">\unknown&lt;b&gt;</code>'


def test_typeset_formula_keeps_macros_for_the_page():
    typesetter = MathTypesetter("page")
    typesetter.typeset_formula(r"\newcommand{\unknown}{\rho}")
    assert typesetter.typeset_formula(r"\unknown")[1] == "ρ"
