"""A Markdown extension that turns `$...$` and `$$...$$` into MathML, which needs no script."""

import re

from markdown import Extension, Markdown
from markdown.inlinepatterns import InlineProcessor
from math_core import LatexToMathML

# As on GitHub, inline mathematics neither starts nor ends with a space.
FORMULA = r"(?<!\\)(?:\$\$(?P<display>[^$]+)\$\$|\$(?P<inline>[^$\s](?:[^$]*[^$\s])?)\$)"
# A formula that fails is marked in the page, where build.py finds it and names the page.
CONVERTER = LatexToMathML(continue_on_error=True, allow_unreliable_rendering=True)


class Formula(InlineProcessor):
    def handleMatch(self, match: re.Match, data: str) -> tuple[str, int, int]:
        latex, display = match["display"] or match["inline"], bool(match["display"])
        mathml = CONVERTER.convert_with_local_state(latex, displaystyle=display)
        if display:
            mathml = f'<span class="equation">{mathml}</span>'
        return self.md.htmlStash.store(mathml), match.start(), match.end()


class MathML(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.ESCAPED_CHARS.append("$")
        md.inlinePatterns.register(Formula(FORMULA, md), "mathml", 185)  # after code, before \


makeExtension = MathML
