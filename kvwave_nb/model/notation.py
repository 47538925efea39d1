"""Turn a formula as it stands in a paper, LaTeX, MATLAB or NumPy into Python's syntax."""

import re
from collections.abc import Container

_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_SYMBOLS = str.maketrans(
    {"π": " pi ", "√": " sqrt ", "≤": "<=", "≥": ">=", "≠": "!=", "÷": "/", "⋅": "*"}
    | {"½": "(1/2)", "$": "", "{": "(", "}": ")", "[": "(", "]": ")", "\\": " "}
)
_GROUP = r"\{((?:[^{}]|\{[^{}]*\})*)\}"
_REWRITES = [
    (r"#.*|;\s*$", ""),
    (r"^\s*(\w+\s*(\([\w\s,]*\))?\s*=(?!=))?\s*(@\([\w\s,]*\)|lambda\b[\w\s,]*:)?", ""),
    (r"\b(np|numpy|math)\.", ""),
    (r"\.(?=[*/^])", ""),
    (r"\\(left|right)\b|\\[,;! ]", " "),
    (r"\\(cdot|times)\b", "*"),
    (r"\\leq?\b", "<="),
    (r"\\geq?\b", ">="),
    *[(rf"\\[dt]?frac\s*{_GROUP}\s*{_GROUP}", r"((\1)/(\2))")] * 3,
    (r"~=", "!="),
    (r"!(?!=)", "~"),
]
_NUMBER = r"(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[^\W\d]\w*|\*\*|&&|[<>=!]=|\S")
_WORDS = {"and", "or", "not", "if", "else"}
_OPERATORS = {"^": "**", "&": "and", "&&": "and"}


def to_python(text: str, functions: Container[str]) -> str:
    """`&` and `|` bind more loosely than comparisons, and a product needs no star.

    A bare product after / or ^, as in 1/2x, has two readings, so it is refused.
    """
    text = re.sub(r"[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻]+", lambda m: f"^({m[0].translate(_RAISED)})", text)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    text = text.translate(_SYMBOLS)
    out: list[str] = []
    brackets: list[tuple[str, str]] = []  # what opened each, and the operator before it
    operator, after_value, doubtful, end = "", False, False, 0
    shown = ""  # as typed, with the missing stars
    for match in _TOKEN.finditer(text):
        token, gap, end = match[0], text[end : match.start()], match.end()
        if token == "|" and not after_value and out[-1:] == ["or"] and not gap:  # MATLAB's ||
            shown += token
            continue
        name = token.lower() if token.lower() in functions else token
        is_value = bool(re.match(r"\w|\.\d", token)) and token not in _WORDS
        if out and out[-1] in functions and token != "(":
            power = f", and a power as {out[-1]}(x)^2" if token in ("^", "**") else ""
            raise ValueError(f"write {out[-1]}(...) with its brackets{power}")
        call = token == "(" and after_value and re.fullmatch(r"(?!pi$)[^\W\d]\w+", out[-1])
        if after_value and not call and (token == "(" or (is_value and token[0].isalpha())):
            doubtful |= operator in ("/", "**")
            operator, gap = "*", "*"
            out.append("*")
        shown += gap + token
        if token == "(" or (token == "|" and not after_value):
            brackets.append((token, operator))
            operator, after_value = "", False
            out.append("(" if token == "(" else "abs(")
        elif brackets and token == {"(": ")", "|": "|"}[brackets[-1][0]]:
            operator, after_value = brackets.pop()[1], True
            out.append(")")
        else:
            out.append("or" if token == "|" else _OPERATORS.get(token, name))
            if after_value and not is_value:
                # x^2 (L - x) is plain enough; e^2x and 1/L^2 x are not.
                plain = out[-1] == "**" and out[-2] in ("x", "y", "t", "L", "H", "pi", ")")
                operator = operator if plain else out[-1]
            after_value = is_value and name not in functions
    if doubtful:
        raise ValueError(
            f"a product without a star after / or ^ has two readings; write {shown.strip()!r} "
            "if that is what you mean, or add brackets"
        )
    return " ".join(out)
