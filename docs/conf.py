"""The site. It is built from the project's root, so links read the same as on a git host."""

import html
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.addnodes import download_reference
from sphinx.application import Sphinx
from sphinx.ext.napoleon.docstring import GoogleDocstring
from ziamath.zmath import Latex

project = html_title = "urllc-env"
root_doc, include_patterns = "README", ["README.md", "CHANGELOG.md", "docs/**"]
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role, autodoc_member_order, autodoc_typehints = "literal", "bysource", "none"
autodoc_inherit_docstrings, toc_object_entries_show_parents = False, "hide"
html_theme, html_math_renderer = "furo", "pictures"
html_show_copyright = html_copy_source = smartquotes = False

_ROOT = Path(__file__).parents[1]
_CONTENTS = {
    "Start": "model glossary",
    "Tutorials": "tutorials/paper tutorials/site tutorials/first-agent "
    "tutorials/agent-per-station tutorials/own-channels",
    "Environments": "environments envs/mask envs/sequential envs/band envs/traffic envs/network "
    "stock-algorithms",
    "One cell": "methods results letter estimates band traffic",
    "Many stations": "network schedulers frame joint rare-losses report network-agent references "
    "factory",
    "Guides": "training tuning evaluation capacity channels sites extending",
    "Reference": "api benchmarks architecture ../CHANGELOG",
}
_MEMBERS = re.compile(r"^<!-- ([\w.]+):(.*) -->$", re.MULTILINE)
_AUTODOC = r"```{eval-rst}\n.. automodule:: \1\n   :members:\2\n```"
_linked_files: set[str] = set()


def _add_directives(app: Sphinx, page: str, text: list[str]) -> None:
    """They would be clutter on a git host."""
    text[0] = _MEMBERS.sub(_AUTODOC, text[0])
    for caption, names in _CONTENTS.items() if page == root_doc else ():
        pages = "".join(f"docs/{name}\n" for name in names.split())
        text[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}```\n"


def _read_sections(app: Sphinx, kind: str, *rest: Any) -> None:
    """Such as "Args:". On an attribute, Napoleon would take the words before a colon for a type."""
    if kind in ("function", "method", "class"):
        rest[-1][:] = GoogleDocstring(rest[-1]).lines()


def _link_to_source(app: Sphinx, tree: Any, page: str) -> None:
    """A link to a source file shows it, where Sphinx would download it."""
    for link in list(tree.findall(download_reference)):
        path = app.env.relfn2path(link["reftarget"], page)[0]
        _linked_files.add(path)
        address = app.builder.get_relative_uri(page, f"source/{path}")
        link.replace_self(nodes.reference("", link.astext(), refuri=address))


def _source_pages(app: Any) -> Iterator[tuple[str, dict[str, str], str]]:
    for path in sorted(_linked_files):
        language = "python" if path.endswith(".py") else "text"
        code = app.builder.highlighter.highlight_block((_ROOT / path).read_text("utf-8"), language)
        yield f"source/{path}", {"title": path, "body": f"<h1>{path}</h1>{code}"}, "page.html"


def _draw_equation(writer: Any, node: Any) -> None:
    """As a picture, so that the site loads no script from elsewhere."""
    picture = Latex(node.astext(), 19, color="currentColor").svg()
    label = html.escape(node.astext())
    writer.body.append(f'<div class="math" role="img" aria-label="{label}">{picture}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("pictures", (_draw_equation, None), (_draw_equation, None))
    app.connect("source-read", _add_directives)
    app.connect("autodoc-process-docstring", _read_sections)
    app.connect("doctree-resolved", _link_to_source)
    app.connect("html-collect-pages", _source_pages)
