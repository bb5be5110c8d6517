"""The rows in a CSV or JSON file. A file that is resumed only gains rows, so whatever its user has added stays."""

import csv
import io
import json
import math
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

from alrel.errors import AlrelError
from alrel.output.files import write_atomically
from alrel.runtime.encoding import decode
from alrel_compare.records import Row

FORMAT = 1  # of the JSON file
COLUMNS = [each.name for each in fields(Row) if each.name != "history"]
NUMBERS = {name: float if isinstance(getattr(Row, name), float) else int for name in COLUMNS[4:-1]}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")  # a spreadsheet would run these, so they get a leading '
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_THOUSANDS_MARKS = {".": ",", ",": "."}  # by the decimal mark


class Stored:
    def __init__(self, path: Path, resume: bool = False) -> None:
        self.path, kind = path, _Json if path.suffix.lower() == ".json" else _Csv
        try:
            self._file = kind(_text_of(path) if resume and path.exists() else "")
            self.rows = [_row(record) for record in self._file.records]
        except (OSError, ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
            cause = str(error) if type(error) is ValueError else repr(error)
            raise AlrelError(f"cannot resume from {path}, which is not as alrel-compare wrote it: {cause}") from None

    def add(self, row: Row) -> None:
        """The file is replaced whole, so an interruption leaves the last complete one."""
        self.rows.append(row)
        values = {name: getattr(row, name) for name in COLUMNS}
        record = {name: None if isinstance(v, float) and not math.isfinite(v) else v for name, v in values.items()}
        try:
            write_atomically(self.path, self._file.with_record(record))
        except OSError as error:
            raise AlrelError(f"cannot write {self.path}: {error.strerror}") from None


def _text_of(path: Path) -> str:
    try:
        return decode(path.read_bytes(), "strict")
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8; save the file in that encoding") from None


def _row(record: dict[str, Any]) -> Row:
    numbers: dict[str, Any] = {name: kind(record[name]) for name, kind in NUMBERS.items() if record[name] is not None}
    texts: dict[str, Any] = {name: record[name] for name in ("model", "solver", "status", "message")}
    return Row(solved=bool(record["solved"]), **texts, **numbers)


class _Json:
    def __init__(self, text: str) -> None:
        self.document: Any = json.loads(text) if text else {"format": FORMAT, "rows": []}
        if self.document["format"] > FORMAT:
            raise ValueError("it is from a newer release")
        self.records = self.document["rows"]

    def with_record(self, record: dict[str, Any]) -> bytes:
        self.records.append(record)
        return json.dumps(self.document, indent=1, ensure_ascii=False).encode(errors="replace")


class _Csv:
    """New rows follow the file's own order of columns, its delimiter and its decimal mark."""

    def __init__(self, text: str) -> None:
        self.text = (text if text.strip() else ",".join(COLUMNS)).removesuffix("\n") + "\n"
        self.delimiter, self.columns, lines = _table(self.text)
        cells = [(number, dict.fromkeys(COLUMNS, "") | dict(zip(self.columns, line))) for number, line in lines]
        cells = [(number, line) for number, line in cells if line["solver"].strip() and line["status"].strip()]
        readings = [_readings(line[name], kind) for _, line in cells for name, kind in NUMBERS.items()]
        # A cell that can be read with only one decimal mark shows that the file uses it.
        self._marks = {mark for each in readings if len(each) == 1 for mark in each}
        self.records = [{name: self._value(name, line[name], number) for name in COLUMNS} for number, line in cells]

    def _value(self, name: str, cell: str, line: int) -> Any:
        if name in NUMBERS:
            return self._number(name, cell, line) if cell.strip() else None
        if name != "solved":
            return cell.strip(" ").removeprefix("'")
        if (truth := _TRUTHS.get(cell.strip().lower())) is None:
            raise ValueError(f"line {line} has {cell!r} for solved; write True or False")
        return truth

    def _number(self, name: str, cell: str, line: int) -> float:
        readings = _readings(cell, NUMBERS[name])
        if not readings:
            raise ValueError(f"line {line} has {cell!r} for {name}")
        values = set(readings.values())
        if len(values) == 1:
            return values.pop()
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        if not self._marks and self.delimiter == "," and "," not in cell:  # as alrel-compare writes
            return readings["."]
        raise ValueError(f"line {line} has {cell!r} for {name}, which is ambiguous; write it like 1234 or 1234e-3")

    def with_record(self, record: dict[str, Any]) -> bytes:
        line = io.StringIO()
        csv.writer(line, delimiter=self.delimiter).writerow([self._cell(record.get(name)) for name in self.columns])
        self.text += line.getvalue().removesuffix("\r\n") + "\n"
        return self.text.replace("\n", "\r\n").encode("utf-8-sig", "replace")  # the mark tells the encoding

    def _cell(self, value: Any) -> Any:
        if isinstance(value, float):
            return repr(float(value)).replace(".", "," if "," in self._marks else ".")
        return "'" + value if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _table(text: str) -> tuple[str, list[str], list[tuple[int, list[str]]]]:
    """The delimiter, the header, and the lines below it with their numbers. A title may stand above."""
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for line in reader:
            header = [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in line]
            if {"model", "solver"} <= set(header):
                if missing := [name for name in COLUMNS if header.count(name) != 1]:
                    raise ValueError(f"it needs exactly one column named {missing[0]}")
                return delimiter, header, [(reader.line_num, each) for each in reader if each != line]
    raise ValueError("no line has the columns' names")


def _readings(cell: str, kind: type) -> dict[str, float]:
    """Returns the cell's value under each decimal mark with which it is a number. A count has no fraction."""
    text = re.sub(r"[\s'’]", "", cell).replace("\N{MINUS SIGN}", "-")
    readings = {}
    for decimal, thousands in _THOUSANDS_MARKS.items():
        whole = rf"[1-9]\d{{0,2}}(\{thousands}\d{{3}})+|\d*"
        number = rf"[-+]?(nan|inf|(?=\{decimal}?\d)({whole})(\{decimal}\d*)?(e[-+]?\d+)?)"
        if re.fullmatch(number, text, re.IGNORECASE):
            readings[decimal] = float(text.replace(thousands, "").replace(decimal, "."))
    return {mark: value for mark, value in readings.items() if kind is float or value.is_integer()}
