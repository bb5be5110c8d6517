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
# As spreadsheets write them, in several languages
_TRUE = "true 1 yes wahr vrai verdadero vero verdadeiro waar sant sand prawda pravda tosi истина"
_FALSE = "false 0 no falsch faux falso onwaar falskt falsk usann fałsz nepravda epätosi ложь"
_TRUTHS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
_NOTATIONS = [(".", ""), (",", ""), (".", ","), (",", ".")]  # the decimal mark, and that of the thousands


class Stored:
    def __init__(self, path: Path, resume: bool = False) -> None:
        self.path, kind = path, _Json if path.suffix.lower() == ".json" else _Csv
        try:
            self._file = kind(decode(path.read_bytes()) if resume and path.exists() else "")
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
        numbers = [line[name] for _, line in cells for name in NUMBERS]
        self.notation = max(_NOTATIONS, key=lambda each: sum(_number(cell, *each) is not None for cell in numbers))
        self.records = [{name: self._value(name, line[name], number) for name in COLUMNS} for number, line in cells]

    def _value(self, name: str, cell: str, line: int) -> Any:
        if name == "solved":
            value: Any = _TRUTHS.get(cell.strip().lower())
        elif name not in NUMBERS:
            return cell.strip(" ").removeprefix("'")
        elif not cell.strip():
            return None
        else:
            value = self._number(cell, NUMBERS[name])
        if value is None:
            raise ValueError(f"line {line} has {cell!r} for {name}")
        return value

    def _number(self, cell: str, kind: type) -> float | None:
        """In the file's notation, or else in the only one that fits. A count has no fraction."""
        found = {each: _number(cell, *each) for each in _NOTATIONS}
        fitting = {
            each: value for each, value in found.items() if value is not None and (kind is float or value % 1 == 0)
        }
        values = set(fitting.values())
        return fitting.get(self.notation, values.pop() if len(values) == 1 else None)

    def with_record(self, record: dict[str, Any]) -> bytes:
        line = io.StringIO()
        csv.writer(line, delimiter=self.delimiter).writerow([self._cell(record.get(name)) for name in self.columns])
        self.text += line.getvalue().removesuffix("\r\n") + "\n"
        return self.text.replace("\n", "\r\n").encode("utf-8-sig", "replace")  # the mark tells the encoding

    def _cell(self, value: Any) -> Any:
        if isinstance(value, float):
            return repr(float(value)).replace(".", self.notation[0])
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


def _number(cell: str, decimal: str, thousands: str) -> float | None:
    text = re.sub(r"[\s'’]", "", cell).replace("\N{MINUS SIGN}", "-")
    whole = rf"\d{{1,3}}(\{thousands}\d{{3}})+|\d*" if thousands else r"\d*"
    if not re.fullmatch(rf"[-+]?(nan|inf|(?=.?\d)({whole})(\{decimal}\d*)?(e[-+]?\d+)?)", text, re.IGNORECASE):
        return None
    return float(text.replace(thousands, "").replace(decimal, "."))
