"""A delimited text file, however it was saved, as columns of numbers. pandas does the parsing."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from torchflock.core.errors import TorchflockError
from torchflock.tracks.columns import FLAG_HINT, Layout, recognise

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_LINES = 100
_LONGEST_HEADER = 1_000_000
_SPACERS = "'’ \u00a0\u202f"  # Between thousands, besides the point or the comma.
_GAPS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "inf", "-inf", "infinity")


class TextTable:
    """Titles and notes above the header are skipped, and so are empty lines."""

    def __init__(self, path: Path | str, text: str, choices: Mapping[str, str]) -> None:
        """`path` names the table in messages."""
        self.path = path
        self._content = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0").encode()
        self._header_line, self._delimiter, self.header, self.layout = self._find_header(choices)
        self.cells = self._parse(self._delimiter)

    def _lines(self) -> Iterable[tuple[int, str]]:
        return ((number, line.decode()) for number, line in enumerate(io.BytesIO(self._content), 1))

    def _find_header(self, choices: Mapping[str, str]) -> tuple[int, str, list[str], Layout]:
        widest: list[str] = []
        for number, line in itertools.islice(self._lines(), _HEADER_LINES):
            for delimiter in _DELIMITERS:
                header = _split(line[:_LONGEST_HEADER], delimiter)
                # Words of a title are not a header unless the next line has as many cells.
                if delimiter == " " and not self._next_line_is_as_wide(number, len(header)):
                    continue
                try:
                    layout = recognise(header, choices)
                except ValueError as problem:
                    raise TorchflockError(f"{self.path}, line {number}: {problem}") from None
                if layout is not None:
                    return number, delimiter, header, layout
                widest = max(widest, header, key=len)
        seen = ", ".join(cell.strip()[:20] for cell in widest[:12]) or "nothing"
        raise TorchflockError(f"{self.path}: found no x and y columns among {seen!r}; {FLAG_HINT}")

    def _next_line_is_as_wide(self, number: int, width: int) -> bool:
        following = itertools.islice(self._lines(), number, number + 1)
        return any(len(line.split()) == width and re.search(r"\d", line) for _, line in following)

    def _likely_decimal_marks(self, delimiter: str) -> set[str]:
        """From the first rows. A column that pandas cannot read so is read from its text."""
        sample = itertools.islice(self._lines(), self._header_line, self._header_line + 200)
        marks = {mark for _, line in sample for mark in re.findall(r"\d([.,])(?=\d)", line)}
        return marks - {delimiter}

    def _parse(self, delimiter: str) -> pd.DataFrame:
        source = io.BytesIO(self._content)
        for _ in range(self._header_line):
            source.readline()
        # One spare column, so that a row with too many cells shows.
        width, marks = len(self.header), self._likely_decimal_marks(delimiter)
        types = dict.fromkeys(range(width), "str") if len(marks) > 1 else {}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pd.errors.ParserWarning)
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                cells = pd.read_csv(
                    source,
                    sep=r"\s+" if delimiter == " " else delimiter,
                    names=range(width + 1),
                    index_col=False,
                    decimal="," if marks == {","} else ".",
                    dtype=types | dict.fromkeys(self.layout.roles.get("id", []), "category"),
                    keep_default_na=False,
                    na_values=["", "nan", "NaN"],
                    skipinitialspace=True,
                    skip_blank_lines=False,
                )
        except (ValueError, pd.errors.ParserWarning) as error:
            found = re.search(r"(?:line|row) (\d+)", str(error))
            cause = "an unclosed quote" if "EOF" in str(error) else "more cells than the header"
            self.refuse(int(found[1]) - 1 if found else 0, f"has {cause}")
        if (overfull := cells[width].notna()).any():
            self.refuse(overfull.idxmax(), f"has more cells than the header's {width}")
        is_empty = cells.isna().all(axis=1)
        if not ({"frame", "time"} & set(self.layout.roles)) and is_empty.any():
            # Here a row is a frame, so one with cells but no values is a gap and must stay.
            lines = self._content.split(b"\n")[self._header_line :]
            last = max((row for row in cells.index if lines[row].strip(b',;|\t "')), default=-1)
            is_empty &= np.array([row > last or not lines[row].strip() for row in cells.index])
        cells = cells[~is_empty]
        if cells.empty:
            raise TorchflockError(f"{self.path}: has a header but no rows")
        return cells

    def numbers(self, column: int) -> np.ndarray:
        """NaN for a gap, and for infinity, which is how TRex marks one."""
        cells = self.cells[column]
        if cells.dtype.kind not in "iuf":
            cells = self._from_text(cells, self.header[column].strip())
        values = cells.to_numpy(dtype=float)
        return np.where(np.isfinite(values), values, np.nan)

    def _from_text(self, cells: "pd.Series[str]", name: str) -> "pd.Series[float]":
        # pandas reads in chunks, and may already have made numbers of some.
        parsed = cells.map(type).isin([int, float]) if cells.dtype == object else cells.isna()
        text = cells[~parsed].astype(str).str.strip().str.replace("−", "-").str.lower()
        text = text[~text.isin(_GAPS)]
        is_comma = self._decimal_mark(text, name) == ","
        mark, group = (",", f"[.{_SPACERS}]") if is_comma else (r"\.", f"[,{_SPACERS}]")
        whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+)"
        valid = text.str.fullmatch(rf"[-+]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:e[-+]?\d+)?")
        if not valid.all():
            row = (~valid).idxmax()
            self.refuse(row, f"'{str(cells[row])[:40]}' in column {name} is not a number")
        numbers = text.str.replace(group, "", regex=True).str.replace(",", ".").astype(float)
        return pd.concat([cells[parsed].astype(float), numbers]).reindex(cells.index)

    def _decimal_mark(self, text: "pd.Series[str]", name: str) -> str:
        """Each column has its own, for files get pieced together. `1,234` alone does not tell."""
        marks = text.str.extract(r"([.,])\d*(?:e[-+]?\d+)?$")[0].dropna()
        is_doubtful = text[marks.index].str.fullmatch(
            r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3}|(?:,\d{3})+|(?:\.\d{3})+)"
        )
        if not is_doubtful.all():
            return str(marks[~is_doubtful].iloc[0])
        if marks.empty:
            return "."
        # Where no value is a plain whole number, it would be odd for all to be in the thousands.
        mark = str(marks.iloc[0])
        is_uniform = len(marks) == len(text) and (marks == mark).all()
        if not is_uniform or (self._delimiter == "," and len(text) <= 20):
            row = marks.index[0]
            self.refuse(
                row,
                f"'{text[row]}' in column {name} may have decimals or a thousands separator; "
                "save the file with decimal points and no separators",
            )
        return mark

    def refuse(self, row: object, problem: str) -> NoReturn:
        """`row` is a label of `cells`."""
        assert isinstance(row, int | np.integer)
        raise TorchflockError(f"{self.path}, line {self._header_line + 1 + int(row)}: {problem}")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.lstrip("# ").split()
    try:
        return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
