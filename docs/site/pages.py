"""The MkDocs hook that lays the site out like the repository, so that one link works in both.

The site holds the pages in docs/ and in the navigation, and whatever they link to. A source file
or a folder becomes a page, and api/MODULE.md is made from that module's public names.
"""

import posixpath
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[2]
LINK = re.compile(r"\]\((?![a-z]+:)([^)\s#]+)")
# Served as they are. Any other file is shown as text.
DOWNLOADS = (".png", ".pdf", ".svg", ".csv", ".tsv", ".xlsx", ".json", ".npy")


class Listing(File):
    """A page that has the path of a source file or a folder, and shows its content."""

    def is_documentation_page(self) -> bool:
        return True


def on_files(files: Files, config: MkDocsConfig) -> Files:
    site = Files(file for file in files if file.src_dir != config.docs_dir)  # the theme's
    listed = [*_leaves(config.nav), *(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
    waiting = list(listed)
    while waiting:
        name = waiting.pop()
        if name in site.src_uris or not (file := _file(name, config)):
            continue  # MkDocs reports a link to nothing
        if name not in listed:
            file.inclusion = InclusionLevel.NOT_IN_NAV
        site.append(file)
        if name.endswith(".md") or (ROOT / name).is_dir():
            links = LINK.findall(file.content_string)
            waiting += [posixpath.normpath(posixpath.join(name, "..", link)) for link in links]
    return site


def _leaves(nav: Any) -> Iterator[str]:
    if isinstance(nav, str):
        yield nav
    else:
        for entry in nav.values() if isinstance(nav, dict) else nav:
            yield from _leaves(entry)


def _file(name: str, config: MkDocsConfig) -> File | None:
    path = ROOT / name
    if name.startswith("api/"):
        module = import_module(path.stem)
        text = f"# {path.stem}\n\n{module.__doc__}\n\n"
        text += "".join(f"::: {path.stem}.{public}\n\n" for public in module.__all__)
        return File.generated(config, name, content=text)
    if not path.exists():
        return None
    if path.suffix in (".md", *DOWNLOADS):
        return File(name, str(ROOT), config.site_dir, config.use_directory_urls)
    if path.is_dir():
        inside = sorted(p.name for p in path.iterdir() if not p.name.startswith((".", "__py")))
        text = "\n".join(f"- [`{child}`]({path.name}/{child})" for child in inside)
    else:
        text = f"`````{path.suffix[1:]}\n{path.read_text(encoding='utf-8')}\n`````"
    head = f"---\nhide: [toc]\nsearch:\n  exclude: true\n---\n# `{name}`\n\n"
    page = Listing.generated(config, name, content=head + text)
    page.dest_uri = re.sub(r"(^|/)\.", r"\1", name) + ".html"  # servers hide dot files
    return page
