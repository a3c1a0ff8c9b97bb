"""For MkDocs: a link to an example or to source code leads to a copy of it in the site."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
OUTSIDE = re.compile(r"\]\(((?:\.\./)*)\.\./((?:examples|torchflock)/[^)]+)\)")


def _copy_of(name: str) -> str:
    # A browser shows text, where it would download a script.
    return f"source/{name}" + ("" if name.endswith(".ipynb") else ".txt")


def on_files(files, config):
    pages = files.documentation_pages()
    for name in {name for page in pages for _, name in OUTSIDE.findall(page.content_string)}:
        files.append(File.generated(config, _copy_of(name), abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown, **_):
    return OUTSIDE.sub(lambda link: f"]({link[1]}{_copy_of(link[2])})", markdown)
