"""SCPI as instruments speak it: long and short headers, paths after a semicolon, and an error queue."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache

Handler = Callable[[str], str | None]
"""From a command's argument to its answer, if it has one."""

_COMMAND_ERRORS = range(-199, -99)


class Refusal(Exception):
    def __init__(self, code: int, text: str) -> None:
        self.code, self.text = code, text


class Stalled(Exception):
    """The instrument waits for something that does not come, so the line gets no answer."""


class Interpreter:
    """Headers are written as manuals do: [SENSe#:]FREQuency:CENTer, where # is an optional channel 1."""

    answers_apart = False
    """Whether each query of a line gets a line of its own."""
    has_one_client = False
    """Whether a new connection closes the one before, and gets the answers that were owed to it."""
    terminator = "\n"

    def __init__(self, identity: str) -> None:
        self.errors: deque[tuple[int, str]] = deque(maxlen=20)
        self.handlers: dict[str, Handler] = {
            "*IDN?": lambda _: identity,
            "*CLS": lambda _: self.errors.clear(),
            "*ESR?": self._event_status,
            "SYSTem:ERRor[:NEXT]?": self._next_error,
        }

    def execute(self, line: str) -> str:
        """What goes back. A query that is refused gets no answer, and a command error ends its line."""
        answers = []
        for header, argument in _commands(line):
            try:
                answers.append(self._perform(header, argument))
            except Stalled:
                return ""
            except Refusal as refusal:
                self.errors.append((refusal.code, refusal.text))
                if refusal.code in _COMMAND_ERRORS:
                    break
        given = [answer for answer in answers if answer is not None]
        return ("\n" if self.answers_apart else ";").join(given) + self.terminator if given else ""

    def _perform(self, header: str, argument: str) -> str | None:
        for pattern, handler in self.handlers.items():
            if _expression(pattern).fullmatch(header):
                return handler(argument)
        raise Refusal(-113, "Undefined header")

    def _next_error(self, argument: str) -> str:
        code, text = self.errors.popleft() if self.errors else (0, "No error")
        return f'{code:+d},"{text}"'

    def _event_status(self, argument: str) -> str:
        weights = {32 if code in _COMMAND_ERRORS else 16 if code < 0 else 8 for code, _ in self.errors}
        self.errors.clear()
        return str(sum(weights))


def number(argument: str) -> float:
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", argument, re.IGNORECASE):
        raise Refusal(-104, "Data type error")
    return float(argument)


def word(argument: str, *choices: str) -> str:
    """The choice, as the manual writes it, that the argument spells."""
    for choice in choices:
        if _expression(choice).fullmatch(argument):
            return choice
    raise Refusal(-224, "Illegal parameter value")


def boolean(argument: str) -> bool:
    return word(argument, "ON", "1", "OFF", "0") in ("ON", "1")


def short_form(choice: str) -> str:
    """As an instrument answers: IMM for IMMediate."""
    return re.sub("[a-z]+", "", choice)


def _commands(line: str) -> Iterator[tuple[str, str]]:
    """Without a leading colon, a header goes on from the branch of the one before."""
    branch = ""
    for command in filter(None, map(str.strip, line.split(";"))):
        header, _, argument = command.partition(" ")
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else branch + header
            branch = header[: header.rfind(":") + 1]
        yield header, re.sub(r"\s*,\s*", ",", argument.strip())


@cache
def _expression(pattern: str) -> re.Pattern[str]:
    marks = {"[": "(?:", "]": ")?", "#": "1?", "?": r"\?", "*": r"\*"}
    return re.compile(re.sub(r"[a-z]+|[][#?*]", lambda part: marks.get(part[0], f"(?:{part[0]})?"), pattern), re.I)
