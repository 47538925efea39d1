"""Turn a formula as it stands in a paper, LaTeX, MATLAB or NumPy into Python's syntax."""

import re
from collections.abc import Container
from typing import NamedTuple

_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_SYMBOLS = str.maketrans(
    {"π": " pi ", "√": " sqrt ", "≤": "<=", "≥": ">=", "≠": "!=", "÷": "/", "⋅": "*"}
    | {"½": "(1/2)", "$": "", "{": "(", "}": ")", "[": "(", "]": ")", "\\": " "}
)
_GROUP = r"\{((?:[^{}]|\{[^{}]*\})*)\}"
_FRACTION = (rf"\\[dt]?frac\s*{_GROUP}\s*{_GROUP}", r"((\1)/(\2))")
#: Each pattern and its replacement, in order.
_REWRITES = [
    # A comment, or a closing semicolon.
    (r"#.*|;\s*$", ""),
    # A head such as "u0(x) =", "@(x)" or "lambda x:".
    (r"^\s*(\w+\s*(\([\w\s,]*\))?\s*=(?!=))?\s*(@\([\w\s,]*\)|lambda\b[\w\s,]*:)?", ""),
    (r"\b(np|numpy|math)\.", ""),
    # MATLAB's .* ./ and .^
    (r"\.(?=[*/^])", ""),
    # LaTeX.
    (r"\\(left|right)\b|\\[,;! ]", " "),
    (r"\\(cdot|times)\b", "*"),
    (r"\\leq?\b", "<="),
    (r"\\geq?\b", ">="),
    # Once for each level of fractions within fractions.
    _FRACTION,
    _FRACTION,
    _FRACTION,
    # MATLAB's "not equal", and C's "not".
    (r"~=", "!="),
    (r"!(?!=)", "~"),
]
_NUMBER = r"(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[^\W\d]\w*|\*\*|&&|[<>=!]=|\S")
_WORDS = {"and", "or", "not", "if", "else"}
_OPERATORS = {"^": "**", "&": "and", "&&": "and", "|": "or"}
#: After a power of one of these, a bare product has one reading: x^2 (L - x), unlike e^2x.
_PLAIN_BASES = ("x", "y", "t", "L", "H", "pi", ")")


def to_python(text: str, functions: Container[str]) -> str:
    """`&` and `|` bind more loosely than comparisons, and a product needs no star.

    A bare product after / or ^, as in 1/2x, has two readings, so it is refused.
    """
    text = _respell(text)
    translation = _Translation(functions)
    end = 0
    for match in _TOKEN.finditer(text):
        translation.add(token=match[0], gap=text[end : match.start()])
        end = match.end()
    if translation.ambiguous:
        raise ValueError(
            "a product without a star after / or ^ has two readings; write "
            f"{translation.with_stars.strip()!r} if that is what you mean, or add brackets"
        )
    return " ".join(translation.tokens)


def _respell(text: str) -> str:
    """The changes that need no knowledge of what stands before or after."""
    text = re.sub(r"[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻]+", lambda m: f"^({m[0].translate(_RAISED)})", text)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return text.translate(_SYMBOLS)


def _is_operand(token: str) -> bool:
    """Whether a token is a number or a name."""
    return bool(re.match(r"\w|\.\d", token)) and token not in _WORDS


class _Bracket(NamedTuple):
    """One that is still open."""

    closer: str
    operator: str  #: the one in force before it


class _Translation:
    """A formula that is being turned into Python, token by token."""

    def __init__(self, functions: Container[str]) -> None:
        self.functions = functions
        self.tokens: list[str] = []  #: the Python so far
        self.with_stars = ""  #: the formula as typed, with the missing stars
        self.ambiguous = False  #: whether a star was missing after / or ^
        self.brackets: list[_Bracket] = []
        self.operator = ""  #: the last one between two values, within the innermost bracket
        self.after_value = False  #: whether a value has just ended

    @property
    def last(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def add(self, token: str, gap: str) -> None:
        """Take the next token, and the white space before it."""
        if token == "|" and self.last == "or" and not gap:  # the second half of MATLAB's ||
            self.with_stars += token
            return
        self._check_brackets_follow_function(token)
        if self._lacks_star(token):
            self.ambiguous |= self.operator in ("/", "**")
            self.operator = "*"
            self.tokens.append("*")
            gap = "*"
        self.with_stars += gap + token

        if token == "(":
            self._open("(", closer=")")
        elif token == "|" and not self.after_value:
            self._open("abs(", closer="|")
        elif self.brackets and token == self.brackets[-1].closer:
            self._close()
        elif _is_operand(token):
            self._add_operand(token)
        else:
            self._add_operator(_OPERATORS.get(token, token))

    def _check_brackets_follow_function(self, token: str) -> None:
        if self.last in self.functions and token != "(":
            power = f", and a power as {self.last}(x)^2" if token in ("^", "**") else ""
            raise ValueError(f"write {self.last}(...) with its brackets{power}")

    def _lacks_star(self, token: str) -> bool:
        """Whether the token begins the second factor of a bare product, as in 2x or x(L - x)."""
        if not self.after_value:
            return False
        if token == "(":
            # A longer name than x, other than pi, is taken for a misspelt function.
            return not re.fullmatch(r"(?!pi$)[^\W\d]\w+", self.last)
        return _is_operand(token) and token[0].isalpha()

    def _open(self, python: str, closer: str) -> None:
        self.brackets.append(_Bracket(closer, self.operator))
        self.tokens.append(python)
        self.operator = ""
        self.after_value = False

    def _close(self) -> None:
        self.tokens.append(")")
        self.operator = self.brackets.pop().operator
        self.after_value = True

    def _add_operand(self, token: str) -> None:
        is_function = token.lower() in self.functions
        self.tokens.append(token.lower() if is_function else token)
        self.after_value = not is_function

    def _add_operator(self, operator: str) -> None:
        # A plain power leaves the earlier operator in force, so 1/L^2 x is still ambiguous.
        plain_power = operator == "**" and self.last in _PLAIN_BASES
        if self.after_value and not plain_power:
            self.operator = operator
        self.tokens.append(operator)
        self.after_value = False
