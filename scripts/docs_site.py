"""A MkDocs hook, so that pages whose links work in the repository also work as a site.

The README becomes the first page. A file outside docs/ that a page links to is copied in as text.
"""

import re
from pathlib import Path

from mkdocs.structure.files import File

CHECKOUT = Path(__file__).parents[1]
_OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")


def on_files(files, config):
    readme = (CHECKOUT / "README.md").read_text()
    readme = re.sub(r"\]\((?!http)", "](../", readme).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    pages = files.documentation_pages()
    for name in {name for page in pages for name in _OUTSIDE.findall(page.content_string)}:
        files.append(File.generated(config, f"files/{name}.txt", abs_src_path=CHECKOUT / name))
    return files


def on_page_markdown(markdown, **_):
    return _OUTSIDE.sub(r"](files/\1.txt)", markdown)
