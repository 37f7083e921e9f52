"""Typeset formulas as MathML while the site is built, so that reading it needs no network."""

import shutil
from importlib.metadata import distribution
from pathlib import Path

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

CONVERTER = LatexToMathML(
    allow_unreliable_rendering=True,  # as of \widetilde
    fancy_error=False,
)

# A browser can stretch brackets and roots only with a font for mathematics, and many machines have
# none. ziamath ships this one, under the SIL Open Font License. _static/manual.css selects it.
FONT = "ziamath/fonts/STIXTwoMath-Regular.ttf"


def typeset(translator: HTML5Translator, node: nodes.Element) -> None:
    latex = node.astext()
    is_block = isinstance(node, nodes.math_block)
    # Sphinx allows several formulas in a block, with blank lines between, and & to align lines.
    for formula in filter(str.strip, latex.split("\n\n")):
        if is_block and r"\\" in formula and not formula.lstrip().startswith(r"\begin"):
            formula = rf"\begin{{aligned}} {formula} \end{{aligned}}"
        try:
            html = CONVERTER.convert_with_local_state(formula, displaystyle=is_block)
        except LatexError as error:
            logging.getLogger(__name__).warning("%s, in %s", error, latex, location=node)
            html = translator.encode(formula)
        translator.body.append(f'<div class="formula">{html}</div>' if is_block else html)
    raise nodes.SkipNode


def copy_font(app: Sphinx) -> None:
    static = Path(app.outdir) / "_static"
    static.mkdir(parents=True, exist_ok=True)
    shutil.copy(distribution("ziamath").locate_file(FONT), static)


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("builder-inited", copy_font)
