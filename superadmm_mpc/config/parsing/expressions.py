"""Arithmetic from text, by recursive descent over a whitelist. Nothing here runs any of it.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | atom [("^" | "**") signed]
    atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"

Python's own parser would refuse a parameter named `lambda`, and bind ^ less tightly than +.
"""

import math
import re
import unicodedata
from typing import NoReturn

from superadmm_mpc.config import limits
from superadmm_mpc.config.expression import FUNCTIONS, Expression, Operation
from superadmm_mpc.config.wording import counted, listed, shown, suggestion

CONSTANTS = {"pi": math.pi, "π": math.pi}

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[\w\u0300-\u036f]+|\*\*|\S")  # the range is combining accents
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | {"÷": "/", "²": "^2 ", "³": "^3 "}
)
_END = ""
_NO_CONDITIONS = "there are no conditions, so use min, max, sign or tanh"
_HINTS = {
    **dict.fromkeys(("<", ">", "?", "if"), _NO_CONDITIONS),
    **dict.fromkeys("[]{}", "only round brackets group, and each state has a name of its own"),
    "=": "write only the right-hand side",
    "'": "a derivative is a state with a name of its own",
    ".": "write functions and operators bare, as in sin(x) * y",
    ",": "a comma only separates a function's arguments, so write a decimal point",
    ";": "leave it out",
    "|": "write abs(x)",
}
_OTHER_NAMES = {"ln": "log", "fabs": "abs", "power": "pow", "minimum": "min", "maximum": "max"}


def is_name(text: str) -> bool:
    """Whether an expression can refer to something by this name."""
    return text.isidentifier() and _TOKEN.findall(text.translate(_TYPOGRAPHY)) == [text]


def parse_expression(text: str) -> Expression:
    """Raises ValueError, with words that follow the key. Names are not looked up."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ValueError(
            f"has {len(text):,} characters, but the limit is {limits.EXPRESSION_LENGTH:,}: "
            "move parts of it to definitions"
        )
    return _Parser(unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY)).whole()


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = [(match[0], match.start()) for match in _TOKEN.finditer(text)]
        self._tokens.append((_END, len(text)))
        self._at = self._depth = 0
        self._program: list[float | str | Operation] = []

    def whole(self) -> Expression:
        if self._next == _END:
            raise ValueError("is empty, where an expression is expected")
        self._sum()
        if self._next == ")":
            raise ValueError(f"has a ) that closes nothing, {self._place()}")
        self._expect(_END)
        return Expression(tuple(self._program))

    @property
    def _next(self) -> str:
        return self._tokens[self._at][0]

    def _take(self, *wanted: str) -> str | None:
        token = self._next
        if token not in wanted:
            return None
        self._at += 1
        return token

    def _sum(self) -> None:
        self._product()
        while sign := self._take("+", "-"):
            self._product()
            self._program.append(Operation(sign, 2))

    def _product(self) -> None:
        self._signed()
        while sign := self._take("*", "/"):
            self._signed()
            self._program.append(Operation(sign, 2))

    def _signed(self) -> None:
        """Every recursion passes through here, so this is where its depth is limited."""
        if self._depth > limits.EXPRESSION_NESTING:
            raise ValueError(
                f"has nesting deeper than the limit of {limits.EXPRESSION_NESTING} levels: "
                "move parts of it to definitions"
            )
        self._depth += 1
        if sign := self._take("+", "-"):
            self._signed()
            if sign == "-":
                self._program.append(Operation("negate", 1))
        else:
            self._atom()
            if self._take("^", "**"):
                self._signed()
                self._program.append(Operation("pow", 2))
        self._depth -= 1

    def _atom(self) -> None:
        token = self._next
        if self._take("("):
            self._sum()
            self._expect(")")
        elif re.fullmatch(_NUMBER, token):
            if not float(token) <= limits.MAGNITUDE:
                raise ValueError(f"has {shown(token)}, but the limit is {limits.MAGNITUDE:g}")
            self._take(token)
            self._program.append(float(token))
        elif token.isidentifier():
            self._take(token)
            if self._take("("):
                self._call(token)
            else:
                self._program.append(CONSTANTS.get(token, token))
        else:
            self._refuse("a number, a name or (")

    def _call(self, name: str) -> None:
        if name not in FUNCTIONS:
            hint = suggestion(_OTHER_NAMES.get(name, name), FUNCTIONS)
            raise ValueError(
                f"calls {name[:60]}, which is not a known function{hint}. A product needs its *, "
                f"and the functions are {listed(FUNCTIONS, 'and', len(FUNCTIONS))}"
            )
        given, needed = 0, FUNCTIONS[name]
        while self._next != ")" and (not given or self._take(",")):
            self._sum()
            given += 1
        self._expect(")")
        if given < needed or (given > needed and name not in ("min", "max")):
            raise ValueError(f"gives {name} {counted(given, 'arguments')}, but it takes {needed}")
        self._program += [Operation(name, needed)] * (given - needed + 1)

    def _expect(self, token: str) -> None:
        if self._next == _END != token:
            raise ValueError(
                f"has a ( that is never closed, in {shown(self._text)}. Within {{…}} or […], an "
                "expression with a comma needs quotes"
            )
        if self._next != token:
            is_operand = self._next == "(" or self._next[0].isalnum() or self._next.isidentifier()
            self._refuse("an operator", "a product needs its *" * is_operand)
        self._at += 1

    def _refuse(self, expected: str, hint: str = "") -> NoReturn:
        if self._next == _END:
            raise ValueError(f"ends where {expected} is expected, {self._place()}")
        hint = _HINTS.get(self._next, hint)
        found = f"has {shown(self._next)} {self._place()}, where {expected} is expected"
        raise ValueError(f"{found}: {hint}" if hint else found)

    def _place(self) -> str:
        before = " ".join(self._text[: self._tokens[self._at][1]].split())
        return f"after {shown(before[-40:])}" if before else "at its start"
