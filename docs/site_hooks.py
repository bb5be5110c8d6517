"""For MkDocs: the README is the site's first page, and formulas become MathML, so that the site needs no network."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Any, config: Any) -> Any:
    for source, page in (("README.md", "index.md"), ("CHANGELOG.md", "changelog.md")):
        text = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
        text = text.replace("(LICENSE)", "(license.md)").replace("(CHANGELOG.md)", "(changelog.md)")
        files.append(File.generated(config, page, content=text))
    files.append(File.generated(config, "license.md", content=(ROOT / "LICENSE").read_text(encoding="utf-8")))
    return files


def on_page_content(content: str, **_: Any) -> str:
    def mathml(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return FORMULA.sub(mathml, content)
