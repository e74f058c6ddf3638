"""MkDocs hooks that let the manual be plain Markdown and a site at once.

A page may link to a file outside docs/, such as the README or a config. The site takes each such file in as a page
under `project/`, and points the links there. A link to a file that does not exist is left for MkDocs to report.
"""

import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from jaxrail.cli.main import app
from jaxrail.cli.usage import with_plain_help

ROOT = Path(__file__).resolve().parent.parent
_DOCS, _OUTSIDE = "docs/", "project/"
# The path of a relative link, without its anchor.
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_IMAGES = (".png", ".svg")
_LANGUAGES = {".py": "python", ".toml": "toml", ".json": "json", ".cff": "yaml"}
_COMMANDS_MARK = "<!-- The site puts each command's help here. -->"


def _target(source: str, link: str) -> str:
    """Both `source` and the result are paths from the project's root."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def _on_site(path: str) -> str:
    if path.startswith(_DOCS):
        return path.removeprefix(_DOCS)
    # MkDocs leaves out names that start with a dot.
    shown = _OUTSIDE + re.sub(r"(^|/)\.", r"\1", path)
    return shown if path.endswith((".md", *_IMAGES)) else f"{shown}.md"


def _relinked(source: str, text: str) -> str:
    def moved(link: re.Match[str]) -> str:
        target = _target(source, link[0])
        if not (ROOT / target).is_file():
            return link[0]
        return posixpath.relpath(_on_site(target), posixpath.dirname(_on_site(source)) or ".")

    return _LINK.sub(moved, text)


def _text(path: str) -> str:
    return (ROOT / path).read_text(encoding="utf-8")


def _linked_outside(pages: list[str]) -> list[str]:
    """The files outside docs/ that these pages lead to, directly or through one another."""
    found: list[str] = []
    while pages:
        page = pages.pop()
        for target in (_target(page, link) for link in _LINK.findall(_text(page))):
            if not target.startswith((_DOCS, "..")) and target not in found and (ROOT / target).is_file():
                found.append(target)
                pages += [target] if target.endswith(".md") else []
    return found


def _content(path: str) -> str | bytes:
    if path.endswith(_IMAGES):
        return (ROOT / path).read_bytes()
    if path.endswith(".md"):
        return _relinked(path, _text(path))
    return f"# {path}\n\n````{_LANGUAGES.get(Path(path).suffix, 'text')}\n{_text(path)}````\n"


def _option_row(option: Any) -> str:
    if option.param_type_name == "argument":
        usage = f"`{option.metavar or option.name.upper()}`"
    else:
        usage = f"`{' / '.join([*option.opts, *option.secondary_opts])}` {option.metavar or ''}"
    if option.required:
        default = "required"
    elif isinstance(option.show_default, str):
        default = option.show_default
    else:
        default = "" if option.default is None or option.default is False else option.default
    cells = (usage, option.help or "", default)
    return "| " + " | ".join(_one_cell(str(cell)) for cell in cells) + " |"


def _one_cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|").replace("<", "&lt;")


def _command_help() -> Iterator[str]:
    for name, command in with_plain_help(typer.main.get_command(app)).commands.items():
        yield f"## jaxrail {name}\n\n{command.help}\n\n| option | meaning | default |\n| --- | --- | --- |"
        yield from (_option_row(option) for option in command.params if not option.hidden)
        yield ""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in _linked_outside([_DOCS + page.src_uri for page in files.documentation_pages()]):
        files.append(File.generated(config, _on_site(path), content=_content(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    if page.file.src_uri.startswith(_OUTSIDE):
        return markdown
    if _COMMANDS_MARK in markdown:
        markdown = markdown.replace(_COMMANDS_MARK, "\n".join(_command_help()))
    return _relinked(_DOCS + page.file.src_uri, markdown)
