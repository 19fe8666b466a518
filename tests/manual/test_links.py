"""Every relative link and anchor in the manual leads somewhere, and the README lists every page."""

import re
from collections import Counter
from functools import cache
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt

from tests.support.manual import PAGES, ROOT


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def links(page):
    """Each relative link and image, with the file and the anchor that it names."""
    for span in (span for token in tokens(page) for span in token.children or []):
        if target := span.attrGet("href") or span.attrGet("src"):
            url = urlsplit(target)
            if not (url.scheme or url.netloc):
                file = (page.parent / unquote(url.path)).resolve() if url.path else page
                yield target, file, unquote(url.fragment)


def anchors(page):
    """The headings' anchors, as GitHub makes them. A heading that is repeated gets a number."""
    seen = Counter()
    for opening, heading in zip(tokens(page), tokens(page)[1:], strict=False):
        if opening.type == "heading_open":
            words = "".join(span.content for span in heading.children)
            anchor = re.sub(r"[^\w\- ]", "", words.lower()).replace(" ", "-")
            yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
            seen[anchor] += 1


def broken(page):
    return [
        target
        for target, file, anchor in links(page)
        if not file.exists() or (anchor and file.suffix == ".md" and anchor not in anchors(file))
    ]


def test_every_link_and_anchor_resolves():
    pages = [*PAGES, ROOT / "examples/README.md", *ROOT.glob("examples/*/README.md")]
    found = [f"{page.relative_to(ROOT)}: {target}" for page in pages for target in broken(page)]
    assert not found, "\n".join(found)


def test_the_readme_lists_every_page():
    readme, *pages = PAGES
    listed = {file for _, file, _ in links(readme)}
    assert [page.name for page in pages if page.resolve() not in listed] == []


def test_a_missing_file_or_heading_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A loop's `result`\n\n[a](#a-loops-result) [b](page.md#gone) ![c](gone.png) `[d](code)`"
    )
    assert broken(page) == ["page.md#gone", "gone.png"]
