"""What MkDocs adds to these pages: ``mkdocs build`` writes the site, and ``mkdocs serve`` shows it.

The README is its first page and gives its menu, and each public name's docstring is on a page.
"""

import ast
import inspect
import re
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from markdown.extensions.toc import slugify
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
_LINK = re.compile(r"\[([^\]]+)\]\(docs/([\w-]+\.md)\)")
_OUTSIDE = re.compile(r"\[([^\]]+)\]\((\.\./[^)#]+)\)")
_REFERENCE = """# Every function

These are the descriptions that `help()` shows. In the examples, `lake` is a lake of the nights
s01 and s02 after `lake.run()`, `eeg` is `lake.open("s01")`, and `hypnogram` is its hypnogram.
`sl` is sleeplake and `np` is NumPy. [Python API](api.md) is the short list."""


def on_config(config: MkDocsConfig) -> None:
    manual = (ROOT / "README.md").read_text("utf-8").partition("## Manual")[2]
    rows = [
        (line.split("|")[1].strip(), _LINK.findall(line))
        for line in manual.splitlines()
        if _LINK.search(line)
    ]
    topics = [{topic: [page for _, page in links]} for topic, links in rows]
    config.nav = [{"Home": "index.md"}, *topics, {"Every function": "reference.md"}]


def on_files(files: Files, config: MkDocsConfig) -> None:
    readme = (ROOT / "README.md").read_text("utf-8")
    home = re.sub(r"\]\((?!https?:)", "](../", readme).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    files.append(File.generated(config, "reference.md", content=_reference()))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Other files of the repository are not part of the site, so their paths stand for links."""

    def named(link: re.Match[str]) -> str:
        path = link[2].removeprefix("../")
        if not (ROOT / path).exists():
            raise FileNotFoundError(f"{page.file.src_uri} links to {path}, which does not exist.")
        return f"{link[1]} (`{path}`)"

    if page.file.src_uri == "api.md":
        markdown = _with_links_to_docstrings(markdown)
    return _OUTSIDE.sub(named, markdown.replace("](../README.md", "](index.md"))


def _with_links_to_docstrings(api: str) -> str:
    lines, section = [], ""
    for line in api.splitlines():
        if line.startswith("## "):
            section = line.removeprefix("## ")
        elif row := re.match(r"\| `(\w+)(.*?)` \|", line):
            link = f"[`{row[1]}`](reference.md#{slugify(f'{section}.{row[1]}', '-')})"
            arguments = f" `{row[2]}`" if row[2] else ""
            line = f"| {link}{arguments} |{line[row.end() :]}"
        lines.append(line)
    return "\n".join(lines)


def _reference() -> str:
    sys.path.insert(0, str(ROOT))
    from docs.make_api import called, public_objects

    parts, section = [_REFERENCE], None
    for title, name, value in public_objects():
        if title != section:
            parts.append(f"## In {(section := title)}")
        parts += [
            f"### {title}.{name}",
            f"`{called(name, value)}`",
            _as_markdown(inspect.getdoc(value)),
        ]
        if inspect.isclass(value):
            items = (f"- `{key}`: {' '.join(text.split())}" for key, text in _attributes(value))
            parts.append(_as_markdown("\n".join(items)))
    return "\n\n".join(parts)


def _attributes(kind: type) -> Iterator[tuple[str, str]]:
    """Each public field and property that has a docstring. Python keeps none for fields."""
    for field, after in pairwise(ast.parse(inspect.getsource(kind)).body[0].body):
        match field, after:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                yield name, text
    for name, member in inspect.getmembers(kind, lambda member: isinstance(member, property)):
        if not name.startswith("_") and member.__doc__:
            yield name, member.__doc__


def _as_markdown(docstring: str) -> str:
    """Examples, and paragraphs whose layout matters, are kept as they are."""
    paragraphs = []
    for text in docstring.split("\n\n"):
        if ">>>" in text:
            paragraphs.append(f"```python\n{text}\n```")
        elif re.search(r"^( |---)", text, re.MULTILINE) and not text.startswith("- "):
            paragraphs.append(f"```text\n{text}\n```")
        else:
            paragraphs.append(text.replace("``", "`"))
    return "\n\n".join(paragraphs)
