"""A MkDocs hook: a link to a source file works in a clone, and here gets a page in the site."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files, InclusionLevel

_SOURCE_LINK = re.compile(
    r"\]\(((?:\.\./)*)\.\./((?:relpauli|examples|tests|benchmarks)/\S+\.py)\)"
)


def on_files(files: Files, config: Any) -> Files:
    pages = list(files.documentation_pages())
    linked = {path for page in pages for _, path in _SOURCE_LINK.findall(page.content_string)}
    for path in sorted(linked):
        source = (Path(config.docs_dir).parent / path).read_text(encoding="utf-8")
        content = f"# `{path}`\n\n````python\n{source}````\n"
        files.append(
            File.generated(
                config, f"source/{path}.md", content=content, inclusion=InclusionLevel.NOT_IN_NAV
            )
        )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _SOURCE_LINK.sub(r"](\1source/\2.md)", markdown)
