"""Follows a page of the manual as a reader would, and checks what it says will be printed.

`bash` and `python` blocks are run; `sh` and `py` ones cannot be. A `toml` block whose first line is `# NAME.toml` is
saved as that file. Each line of a `text` block must have been printed by the block before it, where `...` stands for
anything. A number of three or more digits with a decimal point, in the prose, must have been printed or typed somewhere
on the page. As a script, it follows the pages that are named.
"""

import contextlib
import io
import re
import shlex
import sys
import tomllib
from pathlib import Path

from ecopde.cli.main import commands

BLOCK = re.compile(r"(?ms)^```(\w+)\n(.*?)^```")
NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d+)?(?:e[-+]?\d+)?")
LAST_DIGITS = 1e-5  # by which another processor or library may move a printed number


def printed_by(line):
    sys.argv, kept = shlex.split(line), sys.argv
    try:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            commands.main(sys.argv[1:], standalone_mode=False)
    except SystemExit as ending:
        assert not ending.code, line
    finally:
        sys.argv = kept
    return output.getvalue()


def agrees(claimed, found):
    """To the digits that are claimed."""
    digits, _, exponent = claimed.partition("e")
    half_unit = 0.5 * 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return abs(float(claimed) - float(found)) <= max(1.01 * half_unit, LAST_DIGITS * float(claimed))


def is_printed(line, output):
    pieces = [f"({NUMBER.pattern})".join(map(re.escape, NUMBER.split(piece))) for piece in line.split("...")]
    claimed = [number for piece in line.split("...") for number in NUMBER.findall(piece)]
    matches = (re.fullmatch(".*".join(pieces), each.rstrip()) for each in output.splitlines())
    return any(match and all(map(agrees, claimed, match.groups())) for match in matches)


def follow(page):
    """Returns all that was typed and printed."""
    names, output, seen = {}, "", []
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "bash":
            output = "".join(map(printed_by, re.findall(r"(?m)^ecopde [^#\n]*", code)))
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(code, names)
            output = stream.getvalue()
        elif language == "text":
            for line in code.splitlines():
                assert is_printed(line, output), f"{page.name} claims\n{line}\nbut this was printed:\n{output}"
        elif language == "toml":
            assert tomllib.loads(code)
            if named := re.match(r"# (\S+\.toml)\n", code):
                Path(named[1]).write_text(code, "utf-8")
        elif language == "py":
            compile(code, page.name, "exec")
        seen += [output, re.sub(r"#.*", "", code) if language != "text" else ""]
    return "\n".join([*seen, *(path.read_text("utf-8") for path in Path().glob("*.toml"))])


def unfounded(page, seen):
    """The precise numbers in a page's prose that it neither types nor prints. Tables cite other people's."""
    prose = re.sub(r"(?m)^\|.*|`[^`\n]*`|(arXiv:|Python )\S+|\d+\.\d+\.\d+", "", BLOCK.sub("", page.read_text("utf-8")))
    precise = [number for number in NUMBER.findall(prose) if "." in number and len(number.lstrip("0.")) > 3]
    found = set(NUMBER.findall(seen))
    return {number for number in precise if not any(agrees(number, each) for each in found)}


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:]):
        assert not (numbers := unfounded(page, follow(page))), numbers
