"""Electrode positions from a BIDS `electrodes.tsv`, an `.sfp` file or one of mne's standard montages.

Positions come back in the file's own unit, with +x to the right, +y to the nose and +z up.
"""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cohort.errors import RecordError
from cohort.model import FloatArray
from cohort.read.tables.cells import has_no_value, number
from cohort.read.text_file import decode
from cohort.text import did_you_mean, how_to_install

_MAX_BYTES = 5_000_000
_NASION = re.compile(r"(fid)?(nz|nas|nasion)", re.IGNORECASE)
_NO_ELECTRODE = re.compile(r"fid.*|nas|nasion|lpa|rpa|headshape.*", re.IGNORECASE)
_AXES = {"R": (1, 0, 0), "L": (-1, 0, 0), "A": (0, 1, 0), "P": (0, -1, 0), "S": (0, 0, 1), "I": (0, 0, -1)}
_AXIS_CODE = re.compile(r"\b(?!\w*(?:[RL]\w*[RL]|[AP]\w*[AP]|[SI]\w*[SI]))[RLAPSI]{3}\b")
_ALS_SYSTEMS = ("ctf", "eeglab", "4dbti", "kityokogawa")
_RAS_SYSTEMS = (
    "captrak",
    "elekta",
    "neuromag",
    "chietiitab",
    "acpc",
    "scanras",
    "mni",
    "icbm",
    "fs",
    "talairach",
)


@dataclass(frozen=True, eq=False)
class Electrodes:
    """Positions by name. `source` names where they came from, for messages."""

    positions: dict[str, FloatArray]
    source: str
    nasion: FloatArray | None = None
    warnings: tuple[str, ...] = ()


def read_electrodes(path: Path, coordsystem: Path | None = None) -> Electrodes:
    """Read a file of names and x, y and z. An electrode whose position is unknown is left out."""
    axes, warnings = _axes(coordsystem) if coordsystem else (np.eye(3), ())
    positions: dict[str, FloatArray] = {}
    nasion = None
    for row, name, cells in _rows(path):
        if (position := _position(path, row, cells)) is None:
            continue
        if _NASION.fullmatch(name):
            nasion = position @ axes
        if name in positions:
            raise _bad(path, f"lists {name} twice, the second time in row {row}. Keep one.")
        if not _NO_ELECTRODE.fullmatch(name):
            positions[name] = position @ axes
    if not positions:
        raise _bad(path, "holds no position. Give each electrode's name, x, y and z.")
    return Electrodes(positions, path.name, nasion, warnings)


def standard_montage(name: str) -> Electrodes:
    """Return one of mne's montages, in metres."""
    require_mne()
    from mne.channels import get_builtin_montages, make_standard_montage

    known = {each.lower(): each for each in get_builtin_montages()}
    # mne 1.13 renamed `standard_*` to `colin27_*`. A job means the same under either version.
    spellings = [re.sub("^(standard|colin27)_", prefix, name.lower()) for prefix in ("colin27_", "standard_")]
    found = next((known[each] for each in spellings if each in known), None)
    if found is None:
        raise RecordError(
            "unknown_montage",
            f'travelling.montage is "{name}", which mne does not have.{did_you_mean(name, known.values())} '
            f"It has {', '.join(known.values())}.",
        )
    return Electrodes(dict(make_standard_montage(found).get_positions()["ch_pos"]), f"the montage {name}")


def require_mne(purpose: str = "The analysis travelling") -> None:
    """Raise where the extra `hd` is not installed."""
    try:
        import mne  # noqa: F401
    except ImportError as error:
        raise RecordError(
            "missing_extra",
            f"{purpose} needs mne, which is not installed. {how_to_install('hd')}",
        ) from error


def _rows(path: Path) -> list[tuple[int, str, list[str]]]:
    """Return each row's number, name and three coordinates. Only BIDS has a header."""
    lines = enumerate(_text(path).split("\n"), 1)
    kept = [(row, line) for row, line in lines if line.strip() and not line.startswith(("#", "//"))]
    if not kept:
        return []
    separator = next((each for each in "\t;," if {*"xyz"} <= {*_cells(kept[0][1].lower(), each)}), None)
    header = _cells(kept[0][1].lower(), separator)
    columns = [0, 1, 2, 3]
    if has_header := "x" in header and "y" in header:
        if "z" not in header:
            raise _bad(path, "has x and y but no z, so its positions lie in one plane. Give all three.")
        columns = [header.index("name") if "name" in header else 0, *map(header.index, "xyz")]
    rows = []
    for row, line in kept[has_header:]:
        cells = _cells(line, separator)
        if len(cells) <= max(columns) or (not has_header and len(cells) > 4):
            raise _bad(
                path, f"has no name, x, y and z in row {row}. Give a BIDS electrodes.tsv or an .sfp file."
            )
        rows.append((row, cells[columns[0]], [cells[column] for column in columns[1:]]))
    return rows


def _cells(line: str, separator: str | None) -> list[str]:
    return [cell.strip().strip('"') for cell in line.split(separator)]


def _position(path: Path, row: int, cells: list[str]) -> FloatArray | None:
    if all(map(has_no_value, cells[:2])):
        return None
    if has_no_value(cells[2]):
        raise _bad(path, f"has x and y but no z in row {row}, as for positions in one plane. Give all three.")
    values = [number(cell) for cell in cells]
    if None in values:
        raise _bad(
            path,
            f'has "{cells[values.index(None)][:20]}" in row {row}, where a number belongs. Correct that '
            "cell.",
        )
    # Some exporters put an electrode that was not digitised at the origin.
    return np.array(values, float) if any(values) else None


def _axes(path: Path) -> tuple[FloatArray, tuple[str, ...]]:
    """Return the matrix that turns the file's axes into ours, and a warning where they are assumed."""
    try:
        fields = json.loads(_text(path))
        system = str(fields.get("EEGCoordinateSystem", ""))
    except (ValueError, AttributeError, RecursionError) as error:
        raise _bad(path, "is not a JSON object. Correct it, or remove it to take the usual axes.") from error
    described = {*_AXIS_CODE.findall(f"{system} {fields.get('EEGCoordinateSystemDescription', '')}")}
    if system.lower().startswith(_ALS_SYSTEMS):
        code = "ALS"
    elif system.lower().startswith(_RAS_SYSTEMS):
        code = "RAS"
    elif len(described) == 1:
        code = described.pop()
    else:
        return np.eye(3), (
            f'{path.name} has EEGCoordinateSystem "{system[:40]}", whose axes are unknown, so +x is taken as '
            "right, +y as the nose and +z as up. Name the axes, such as RAS or ALS, in "
            "EEGCoordinateSystemDescription.",
        )
    return np.array([_AXES[letter] for letter in code], float), ()


def _text(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise _bad(
            path,
            "is over 5 MB, which is too large for a list of electrodes. Correct the manifest's "
            "electrodes column.",
        )
    return decode(content)


def _bad(path: Path, problem: str) -> RecordError:
    return RecordError("bad_positions", f"{path.name} {problem}")
