"""Reads cell logs as testers and spreadsheets export them."""

import codecs
import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

REQUIRED = ("time_s", "current_a", "voltage_v", "temperature_c")
SEPARATORS = (";", "\t", ",", "|", " ")
MAX_BYTES = 256 * 1024 * 1024
MAX_TITLE_LINES = 100
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
RANGES = {"voltage_v": (0.5, 5.5, "one cell's volts"), "temperature_c": (-60, 120, "degrees Celsius"),
          "soc_ref": (-0.5, 1.5, "a fraction from 0 to 1")}


class InputError(Exception):
    """Something that the user can put right; the message says what."""


@dataclass
class Log:
    """One file. Each row's current is the mean over the time since the row before."""

    name: str
    time_s: Array
    current_a: Array
    voltage_v: Array
    temperature_c: Array
    soc_ref: Array | None

    @property
    def step_s(self) -> Array:
        return np.diff(self.time_s, prepend=self.time_s[0])

    @property
    def charge_ah(self) -> Array:
        return np.cumsum(self.current_a * self.step_s / 3600)


def decode(data: bytes) -> str:
    marks = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"),
             (codecs.BOM_UTF16_BE, "utf-16"))
    for mark, encoding in marks:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    # Without a mark, the zero bytes of the first letters give the encoding away.
    zeros = tuple(byte == 0 for byte in data[:4])
    wide = {(False, True, True, True): "utf-32-le", (True, True, True, False): "utf-32-be",
            (False, True, False, True): "utf-16-le", (True, False, True, False): "utf-16-be"}
    for pattern, encoding in wide.items():
        if zeros == pattern:
            return data.decode(encoding, "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def split(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    if '"' not in line:
        fields = line.split() if separator == " " else line.split(separator)
    else:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [field.strip() for field in fields]


def find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's index, the separator and the column names. "Time (s)" counts as time_s."""
    nearest: list[str] = []
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        for separator in SEPARATORS:
            names = [re.sub(r"[^a-z0-9]+", "_", field.lower()).strip("_") for field in split(line, separator)]
            if all(name in names for name in REQUIRED):
                for name in (*REQUIRED, "soc_ref"):
                    if names.count(name) > 1:
                        raise InputError(f"{path}:{index + 1}: the column {name} is there twice; remove one")
                return index, separator, names
            nearest = max(nearest, [name for name in REQUIRED if name in names], key=len)
    missing = ", ".join(name for name in REQUIRED if name not in nearest)
    raise InputError(f"{path}: no header row with the column {missing}; a log needs {','.join(REQUIRED)}")


def parse_field(where: str, name: str, text: str) -> float:
    if not text and name in ("temperature_c", "soc_ref"):
        return math.nan
    plain = text.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if not NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
        raise InputError(f"{where}: {name} is {text[:40]!r}; write a number")
    low, high, meaning = RANGES.get(name, (-1e12, 1e12, "a smaller number"))
    if not low <= value <= high:
        raise InputError(f"{where}: {name} is {text}; write {meaning}")
    return value


def parse_rows(path: Path, lines: list[str]) -> dict[str, Array]:
    header, separator, names = find_header(path, lines)
    columns: dict[str, list[float]] = {name: [] for name in (*REQUIRED, "soc_ref") if name in names}
    places = {name: names.index(name) for name in columns}
    for number, line in enumerate(lines[header + 1:], header + 2):
        fields, where = split(line, separator), f"{path}:{number}"
        if not any(fields) or line.lstrip().startswith(("#", "```")) or line == lines[header]:
            continue
        if number == header + 2 and not re.search(r"\d", line):
            continue  # a row of units
        if any(fields[len(names):]):
            raise InputError(f"{where}: {len(fields)} fields under {len(names)} columns; "
                             "with decimal commas, separate the fields by semicolons")
        fields += [""] * (len(names) - len(fields))
        for name, values in columns.items():
            values.append(parse_field(where, name, fields[places[name]]))
        if len(columns["time_s"]) > 1 and columns["time_s"][-1] < columns["time_s"][-2]:
            raise InputError(f"{where}: time_s goes backwards; sort the rows, or split the file here")
    if len(columns["time_s"]) < 2:
        raise InputError(f"{path}: fewer than two rows under the header")
    return {name: np.array(values) for name, values in columns.items()}


def fill_gaps(time_s: Array, values: Array | None) -> Array | None:
    if values is None or np.isnan(values).all():
        return None
    there = ~np.isnan(values)
    return np.where(there, values, np.interp(time_s, time_s[there], values[there]))


def read_log(path: Path) -> Log:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"{path}: larger than {MAX_BYTES >> 20} MiB; thin it out")
        text = decode(data)
        if "\0" in text:
            raise InputError(f"{path}: not a text file; export it as CSV")
        columns = parse_rows(path, re.split(r"\r\n|\r|\n", text.rstrip("\x1a")))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from error
    time_s = columns["time_s"]
    temperature_c = fill_gaps(time_s, columns["temperature_c"])
    if temperature_c is None:
        raise InputError(f"{path}: temperature_c is empty throughout; write the ambient temperature")
    return Log(path.name, time_s, columns["current_a"], columns["voltage_v"], temperature_c,
               fill_gaps(time_s, columns.get("soc_ref")))
