"""Split the text of an R expression into tokens."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from smallsample.errors import FormulaError, LimitError
from smallsample.formula.limits import MAX_FORMULA_LENGTH

_TOKEN = re.compile(
    r"""
      (?P<number> 0[xX][0-9a-fA-F]{1,200}L? | (?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L? )
    | (?P<word> [^\W\d_] | \. )
    | (?P<name> `(?:[^`\\]|\\.)*` )
    | (?P<string> "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' )
    | (?P<symbol> %[^%\s]*% | <<?- | -> | :: | \*\* | [<>=!]= | && | \|\| | [^`"'] )
    """,
    re.VERBOSE | re.DOTALL,
)
_BLANK = re.compile(r"(?:\s+|#[^\n]*)*")
_WORD = re.compile(r"[\w.]*")
_ESCAPE = re.compile(
    r"\\(x[0-9a-fA-F]{1,2}|u[0-9a-fA-F]{1,4}|U[0-9a-fA-F]{1,8}|[uU]\{[0-9a-fA-F]{1,8}\}"
    r"|[0-7]{1,3}|.)",
    re.DOTALL,
)
ESCAPES = dict(zip("abfnrtv\\", "\a\b\f\n\r\t\v\\", strict=True))


class Token(NamedTuple):
    """A number, bare word, quoted name, string, symbol or the end, and where it starts."""

    kind: str
    text: str
    position: int


def syntax_error(text: str, position: int, problem: str) -> FormulaError:
    """Make the error for a fault at a position of the text."""
    start = max(position - 40, 0)
    shown = ("..." if start else "") + text[start : position + 20]
    shown += "..." if position + 20 < len(text) else ""
    return FormulaError(f"Cannot read {shown!r} at character {position + 1}: {problem}.")


def word_end(text: str, position: int) -> int:
    """Find where a run of letters, digits, dots, underscores and combining marks ends."""
    while True:
        run = _WORD.match(text, position)
        position = run.end() if run else position
        if position == len(text) or not unicodedata.category(text[position]).startswith("M"):
            return position
        position += 1


def tokenize(text: str, names: Sequence[str] = ()) -> list[Token]:
    """Split text into tokens. Any of ``names`` is one token as it stands, the longest first."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise LimitError(
            f"The formula has {len(text):,} characters; the limit is {MAX_FORMULA_LENGTH:,}. "
            "A dot stands for all other columns, as in 'y ~ .'."
        )
    present = sorted((name for name in names if name and name in text), key=len, reverse=True)
    tokens: list[Token] = []
    position = 0
    while True:
        blank = _BLANK.match(text, position)
        position = blank.end() if blank else position
        if position == len(text):
            return [*tokens, Token("end", "", position)]
        token, end = _next_token(text, position)
        for name in present:
            after = position + len(name)
            if after >= end and text.startswith(name, position) and _ends_cleanly(text, after):
                token, end = Token("name", name, position), after
                break
        tokens.append(token)
        position = end


def _ends_cleanly(text: str, end: int) -> bool:
    """Tell whether a name may stop here: not inside a word, nor before a call's bracket."""
    return word_end(text, end) == end and not text.startswith("(", end)


def _next_token(text: str, position: int) -> tuple[Token, int]:
    match = _TOKEN.match(text, position)
    if match is None:
        raise syntax_error(text, position, f"the quote {text[position]} is never closed")
    kind, end = str(match.lastgroup), match.end()
    if kind == "word":
        end = word_end(text, end)
    content = text[position:end]
    if kind in ("name", "string"):
        content = _ESCAPE.sub(lambda escape: _unescape(escape[1], text, position), content[1:-1])
    elif content == "**":
        content = "^"
    return Token(kind, content, position), end


def _unescape(escape: str, text: str, position: int) -> str:
    if escape in "\"'` \n":
        return escape
    if escape in ESCAPES:
        return ESCAPES[escape]
    code = 0
    if escape[0] in "01234567":
        code = int(escape, 8)
    elif len(escape) > 1:
        code = int(escape[1:].strip("{}"), 16)
    if not 0 < code <= 0x10FFFF or 0xD800 <= code <= 0xDFFF:
        raise syntax_error(text, position, f"\\{escape} is not an escape that R knows")
    return chr(code)
