"""The manual as a site: make docs. The pages are plain Markdown, and what Sphinx needs besides is added here."""

import re
from pathlib import Path

from pygments.lexers.special import TextLexer

DOCS = Path(__file__).parent

project = html_title = "tauhedge"
extensions = ["myst_parser"]
myst_heading_anchors = 4
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sphinx = html_copy_source = html_use_index = False
html_show_search_summary = False  # An excerpt would have to be fetched, which a browser refuses from a file.
smartquotes = False  # It would turn the two hyphens of a flag into a dash.


def front_page() -> str:
    """The README. Each of its tables of pages becomes a part of the sidebar, under the table's first heading."""
    readme = re.sub(r"\]\((?!https?:|#)", "](../", (DOCS.parent / "README.md").read_text("utf-8"))
    readme = readme.replace("](../docs/", "](")
    for caption, rows in re.findall(r"^\| ([^|]+) \|.*\n\|[-|]+\n((?:\| \[.*\n)+)", readme, re.MULTILINE):
        pages = re.findall(r"^\| \[([^]]+)\]\(([\w/-]+)\.md\)", rows, re.MULTILINE)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        if entries:  # Notebooks are files to download, and no pages.
            readme += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    return readme


def adapt(app, name, source):
    text = front_page() if name == "index" else source[0]
    text = re.sub(r'^```(\w+) title="([^"]+)"$', r"```{code-block} \1\n:caption: \2\n", text, flags=re.MULTILINE)

    def unless_folder(link):
        """The site holds a copy of each file that a page links to, but cannot show a folder."""
        return link[1] if ((DOCS / name).parent / link[2]).is_dir() else link[0]

    source[0] = re.sub(r"\[([^]]+)\]\((\.\./[^)#]+)\)", unless_folder, text)


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", adapt)
