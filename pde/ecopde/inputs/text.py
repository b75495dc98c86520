"""Read files as people really save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ecopde import limits
from ecopde.equations.syntax import plain
from ecopde.errors import InputError
from ecopde.files import read_bytes

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_QUOTES = "“”„‟«»″"
_PIECE = re.compile(
    rf"""(?P<kept>\"\"\".*?\"\"\"|'''.*?'''|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')|(?P<comment>\#[^\n]*)
    |["{_QUOTES}](?P<double>[^"{_QUOTES}\n]*)["{_QUOTES}]|['‘’‚](?P<single>[^'‘’\n]*)['‘’]
    |(?P<key>(?<!\w)\w+(?=[^\S\n]*=))
    |(?P<number>(?<![\w.])[-−–+]?[0-9.]+(?:[eE][-−–+]?[0-9]+|[^\S\n]*[×·][^\S\n]*10[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+|[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)?)
    |(?P<truth>\b(?i:true|false)\b)|(?P<space>[^\S\n]|[\u200b\ufeff\x1a])""",
    re.VERBOSE | re.DOTALL,
)


def decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(decoded(read_bytes(path, limits.CONFIG_BYTES)), str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_PIECE.sub(_mended, text))
    except (RecursionError, MemoryError):
        raise InputError(f"{source} is nested too deeply to be a config.") from None
    except ValueError as error:
        raise InputError(_explained(str(error), text, source)) from None


def _mended(piece: re.Match[str]) -> str:
    """What a word processor did to a piece of TOML, undone. Lines keep their numbers."""
    text = piece[piece.lastgroup or 0]
    match piece.lastgroup:
        case "comment":
            return ""
        case "double" | "single":
            return f"'{text}'" if "'" not in text else f'"{text}"'
        case "key" if not text.isascii():
            return f'"{text}"'
        case "number" if not text.isascii() or re.search(r"(?<![0-9])\.|\.(?![0-9])", text):
            return f'"{plain(text)}"'
        case "truth":
            return text.lower()
        case "space":
            return " " if text.isspace() else ""
    return text


def _explained(error: str, text: str, source: str) -> str:
    found = re.search(r" \(at line (\d+).*", error)
    lines = text.rstrip().split("\n")
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line, reason = lines[number - 1].strip()[:120], re.sub(r" \(at .*", "", error)
    if not line.isprintable() and "\t" not in line:
        return f"{source} is not a text file. Give a TOML config, or a catalogue name."
    if "overwrite" in reason or "twice" in reason:
        fix = "Each key and table may appear only once."
    elif re.search(r"=\s*[-−]?\d+,\d+", line):
        fix = "Write decimals with a point, as in 0.5."
    elif "\\" in line:
        fix = "Write paths with / rather than a backslash."
    else:
        fix = 'Write key = value, with words and expressions in quotes: boundary = "periodic".'
    return f"{source}, line {number}: {reason}.\n    {line}\n{fix}"
