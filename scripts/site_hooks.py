"""MkDocs hooks. They add what a site needs, so that the pages themselves stay plain Markdown."""

import html
import os
import re
import subprocess
from pathlib import Path
from typing import Any

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
_OUTSIDE_PAGES = {"index.md": ROOT / "README.md", "contributing.md": ROOT / "CONTRIBUTING.md"}
_LINK = re.compile(r'(\]\(|src=")(?!https?:|#)([^)"#]+)')
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _site_path(file: Path) -> str:
    """Where a file of the checkout is on the site. One outside the manual becomes a listing."""
    for name, page in _OUTSIDE_PAGES.items():
        if file == page:
            return name
    if file.is_relative_to(DOCS):
        return file.relative_to(DOCS).as_posix()
    return "-".join(("source", *file.relative_to(ROOT).parts)) + ".md"


def on_config(config: Any) -> None:
    """Makes the navigation from the README's table, in which a bold row starts a section."""
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("\n## Manual\n")[2]
    config.nav = [{"Overview": "index.md"}]
    for section, title, target in re.findall(
        r"^\| (?:\*\*(.+?)\*\*|\[(.+?)\]\((.+?)\)) \|", table, re.MULTILINE
    ):
        if section:
            pages: list[dict[str, str]] = []
            config.nav.append({section: pages})
        else:
            pages.append({title: _site_path(ROOT / target)})


def on_files(files: Files, config: Any) -> Files:
    """Adds the pages from outside docs/, and a listing of each source file that a page links to."""
    for name, page in _OUTSIDE_PAGES.items():
        files.append(File.generated(config, name, content=page.read_text(encoding="utf-8")))
    linked = {
        (page.parent / target).resolve()
        for page in (*_OUTSIDE_PAGES.values(), *DOCS.glob("*.md"))
        for _, target in _LINK.findall(page.read_text(encoding="utf-8"))
    }
    for file in sorted(linked):
        if (name := _site_path(file)).startswith("source-") and file.exists():
            text = (
                file.read_text("utf-8") if file.is_file() else "\n".join(sorted(os.listdir(file)))
            )
            listing = f"# `{file.relative_to(ROOT)}`\n\n````{file.suffix[1:]}\n{text}\n````\n"
            files.append(
                File.generated(config, name, content=listing, inclusion=InclusionLevel.NOT_IN_NAV)
            )
    return files


def _python_reference() -> str:
    """A mkdocstrings entry for each name in the `__all__` of the package and its public modules."""
    package = griffe.load("otfs_isac", search_paths=[ROOT / "gr-otfs_isac" / "python"])
    public = [package[str(name)] for name in package.exports]
    parts = []
    for module in (package, *(member for member in public if member.is_module)):
        members = [module[str(name)] for name in sorted(module.exports, key=str)]
        parts.append(f"## `{module.path}`\n\n{module.docstring.value}")
        parts += [f"::: {member.path}" for member in members if not member.is_module]
    return "\n\n".join(parts)


def _help(*words: str) -> str:
    command = [str(ROOT / "build" / "bin" / "otfs-isac"), *words, "--help"]
    return subprocess.check_output(command, env=os.environ | {"COLUMNS": "84"}, text=True)


def _command_reference() -> str:
    names = re.findall(r"^    ([a-z]+) ", _help(), re.MULTILINE)
    return "\n\n".join(f"## `{name}`\n\n```text\n{_help(name)}```" for name in names)


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    name = page.file.src_uri
    if name.startswith("source-"):
        return markdown
    folder = ROOT if name in _OUTSIDE_PAGES else DOCS
    markdown = _LINK.sub(lambda link: link[1] + _site_path((folder / link[2]).resolve()), markdown)
    generated = {"reference.md": _python_reference, "commands.md": _command_reference}
    return f"{markdown}\n\n{generated[name]()}" if name in generated else markdown


def on_page_content(content: str, **_: Any) -> str:
    """Turns the equations into MathML, which a browser shows without a script from the network."""
    return _EQUATION.sub(
        lambda found: convert(
            html.unescape(found[2]), display="block" if found[1] == "div" else "inline"
        ),
        content,
    )
