"""Hooks for MkDocs, which let the pages stay plain Markdown with links into the repository."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import niep_jax

ROOT = Path(__file__).parents[1]
OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)")
"""A link from a page to a file outside docs/."""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Copies the benchmark's results into the site, and every other file that a page links to."""
    paths = set((ROOT / "benchmarks" / "results").iterdir())
    for page in files.documentation_pages():
        paths |= {ROOT / path for path in OUTSIDE.findall(page.content_string)}
    for path in sorted(path for path in paths if path.is_file()):
        uri = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, uri, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == "reference.md":
        functions_first = sorted(niep_jax.__all__, key=lambda name: (name[0].isupper(), name))
        names = [*functions_first, *(f"plot.{name}" for name in niep_jax.plot.__all__)]
        return "\n\n".join(["# Functions and classes", *(f"::: niep_jax.{x}" for x in names)])
    if "/" in page.file.src_uri:
        return markdown.replace("](../../docs/", "](../../")
    return OUTSIDE.sub(r"](\1", markdown)
