"""The web pages and the XML spreadsheets that some portals offer as .xls files."""

from collections.abc import Iterator
from html.parser import HTMLParser

BLOCK = 2**16
MOST_SPANNED = 100


def markup_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of all its tables, each with the line on which it begins."""
    parser = _Rows()
    for at in range(0, len(text), BLOCK):
        parser.feed(text[at : at + BLOCK])
        while len(parser.rows) > 1:  # the last may go on in the next block
            yield parser.rows.pop(0)
    parser.close()
    yield from parser.rows


class _Rows(HTMLParser):
    """It relies on opening tags, since HTML lets a writer leave out the closing ones."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[tuple[int, list[str]]] = []
        self._cell: int | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        name = tag.removeprefix("ss:")
        if name in ("tr", "row"):
            # Line numbers tell rows apart, so they go on rising where a page is all on one line.
            self.rows.append((max(self.getpos()[0], self.rows[-1][0] + 1 if self.rows else 0), []))
            self._cell = None
        elif name in ("td", "th", "cell") and self.rows:
            cells = self.rows[-1][1]
            counts = {key: min(int(value[:5]), MOST_SPANNED) for key, value in attrs if value and value.isdecimal()}
            cells += [""] * (counts.get("ss:index", 1) - 1 - len(cells))
            self._cell = len(cells)
            cells += [""] * max(counts.get("colspan", 1), counts.get("ss:mergeacross", 0) + 1)
        elif name == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag.removeprefix("ss:") in ("td", "th", "cell", "tr", "row", "table"):
            self._cell = None

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self.rows[-1][1][self._cell] += data
