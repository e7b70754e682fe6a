"""Reads statements such as `P(margin < 0) <= 0.01`. Nothing in them is ever run as code.

    constraint := statement (< | <= | > | >=) number, or the other way round
    statement  := mean(NAME) | std(NAME) | median(NAME) | quantile(NAME, number) | P(event) | NAME
    event      := comparisons, joined by "and" and "or", with brackets
    comparison := two or three operands with a sign between each two, or a NAME that is 0 or 1

A name is the longest that fits, so it needs quotes only where that would be another.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import pairwise
from typing import Any, NamedTuple, NoReturn

import numpy as np

from plom_dist.answers.statements import COMPARISONS, Comparison, Constraint, Junction, Statement
from plom_dist.arrays import Matrix, spreads
from plom_dist.columns.check import on_levels
from plom_dist.columns.rules import DISCRETE, Rule
from plom_dist.errors import PlomError
from plom_dist.tables.names import listing, quote

_NUMBER = r"[-+]?(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][-+]?\d++)?(?: *+%)?|(?i:true|false)"
_SIGN = "|".join([*COMPARISONS, "=", "≤", "≥"])
_SPELLINGS = {"=": "==", "≤": "<=", "≥": ">="}
_MIRRORED = str.maketrans("<>", "><")
_END = re.compile(r"\s*+($|[,)<>=!≤≥&|])|\s++(?i:and|or)\b")  # what may follow an operand
_NEXT_END = re.compile(rf"(?<!\s)(?:{_END.pattern})")  # tries a run of spaces only once
_QUOTED = r"""(['"`])(.*?)\1"""
_DEEPEST = 30  # brackets
_FORMS = "Write mean(NAME), std(NAME), median(NAME), quantile(NAME, 0.99) or P(NAME < 0)."


class Vocabulary(NamedTuple):
    """The columns, and then any functions."""

    names: Sequence[str]
    rules: Sequence[Rule]
    data: Matrix


class _Operand(NamedTuple):
    """Text such as 400 may be both a column and a number."""

    text: str
    column: int | None
    number: float | None


def parse_statement(text: Any, vocabulary: Vocabulary, option: str) -> Statement:
    reader = _Reader(text, vocabulary, option)
    return reader.finish(reader.statement())


def parse_constraint(text: Any, vocabulary: Vocabulary, option: str) -> Constraint:
    reader = _Reader(text, vocabulary, option)
    start = reader.name_among(vocabulary.names) is None and reader.take(rf"({_NUMBER})\s*({_SIGN})")
    reader.place = start.end() if start else 0
    statement = reader.statement()
    if start:
        number, sign = start[1], _SPELLINGS.get(start[2], start[2]).translate(_MIRRORED)
    elif end := reader.take(rf"({_SIGN})\s*({_NUMBER})"):
        number, sign = end[2], _SPELLINGS.get(end[1], end[1])
    else:
        reader.fail(f"it needs a limit, as in {statement.text[:200] + ' <= 0.01'!r}.")
    statement = reader.finish(statement)
    if sign in ("==", "!="):
        reader.fail("an estimate never equals a number exactly. Give a lower and an upper limit.")
    if not 0 < (limit := reader.number(number)) < 1 and statement.kind == "P":
        reader.fail("the limit of a probability must lie between 0 and 1.")
    return Constraint(text.strip(), statement, sign[0] == "<", limit)


class _Reader:
    def __init__(self, text: Any, vocabulary: Vocabulary, option: str) -> None:
        if not isinstance(text, str):
            raise PlomError(f"`{option}`: {text!r} is no statement. {_FORMS}")
        self.text, self.option, self.place = text, option, 0
        self.names, self.rules, self.data = vocabulary
        self.has_bar = False  # which in P(A | B) most people read as "given"

    def fail(self, reason: str) -> NoReturn:
        raise PlomError(f"`{self.option}`: cannot use {self.text[:200]!r}: {reason}")

    def take(self, pattern: str) -> re.Match[str] | None:
        if found := re.compile(rf"\s*(?:{pattern})").match(self.text, self.place):
            self.place = found.end()
        return found

    def expect(self, mark: str) -> None:
        if not self.take(re.escape(mark)):
            self.fail(f"{mark!r} is missing {self._where()}. {_FORMS}")

    def finish(self, statement: Statement) -> Statement:
        if self.text[self.place :].strip():
            self.fail(f"it should end {self._where()}. {_FORMS}")
        warning = (
            f"`{self.option}`: in {self.text[:200]!r}, '|' is read as 'or', and not as a "
            "condition. If that is meant, write 'or'. To fix a column's value, use `given`. "
            "For A under the condition B, divide P(A and B) by P(B)."
        )
        return replace(statement, warnings=(warning,)) if self.has_bar else statement

    def _where(self) -> str:
        return (
            f"before {rest[:30]!r}" if (rest := self.text[self.place :].strip()) else "at the end"
        )

    def number(self, text: str) -> float:
        plain = {"true": "1", "false": "0"}.get(text.lower(), text)
        if not np.isfinite(value := float(plain.rstrip("% ")) / (100 if "%" in text else 1)):
            self.fail(f"{quote(text)} is no finite number.")
        return value

    def name_among(self, names: Iterable[str]) -> str | None:
        """Takes the longest that stands here, bare or in quotes."""
        self.take("")
        spelled = [(x, mark + x + mark) for x in names for mark in ("", "'", '"', "`")]
        for name, text in sorted(spelled, key=lambda pair: -len(pair[1])):
            end = self.place + len(text)
            if self.text.startswith(text, self.place) and _END.match(self.text, end):
                self.place = end
                return name
        return None

    def statement(self) -> Statement:
        self.take("")
        start, level = self.place, 0.5
        if (name := self.name_among(self.names)) is not None:
            kind, subject = "mean", self._with_statistics(self.names.index(name))
        elif not (opening := self.take(r"(?i:(mean|std|median|quantile|p))\s*\(")):
            self._unknown(f" {_FORMS}")
        elif (kind := opening[1].lower()) == "p":
            event = self._event(0)
            self.expect(")")
            found = Statement(self.text[start : self.place], "P", event)
            jumps = any(x.sign in ("==", "!=") for x in found.comparisons)
            return Statement(found.text, "P", event, 0.5, jumps or self._stepwise(found.columns))
        else:
            if (name := self.name_among(self.names)) is None:
                self._unknown()
            subject = self._with_statistics(self.names.index(name))
            if kind == "quantile":
                given = self.take(rf",\s*({_NUMBER})")
                if not (given and 0 < (level := self.number(given[1])) < 1):
                    self.fail("a quantile needs a probability between 0 and 1, such as 0.99.")
            self.expect(")")
        text, kind = self.text[start : self.place], kind.replace("median", "quantile")
        return Statement(text, kind, subject, level, self._stepwise({subject}))

    def _stepwise(self, columns: set[int]) -> bool:
        return any(self.rules[k].values or self.rules[k].grid for k in columns)

    def _with_statistics(self, k: int) -> int:
        if self.rules[k].kind == "category":
            asked = f"P({self.names[k]} == {self.rules[k].levels[0]})"
            self.fail(f"{self.names[k]!r} is a category. Ask for a label's share: {asked!r}.")
        return k

    def _word(self) -> str:
        """Takes whatever stands where an operand should."""
        if quoted := self.take(_QUOTED):
            return quoted[2]
        rest = self.text[self.place :]
        word = rest[: end.start()] if (end := _NEXT_END.search(rest)) else rest
        self.place += len(word)
        return word.strip()

    def _unknown(self, advice: str = "", word: str | None = None) -> NoReturn:
        word = self._word() if word is None else word
        if not word:
            self.fail(f"a name or a number is missing {self._where()}. {_FORMS}")
        if close := get_close_matches(word, self.names[:2000], n=1):
            advice = f" Did you mean {close[0]!r}?"
        if re.search(r"[-+*/^(]", word):
            advice += " For a formula of columns, give a `function`."
        self.fail(
            f"there is no column {quote(word)}.{advice} The columns are {listing(self.names)}."
        )

    def _event(self, depth: int, every: bool = False) -> Comparison | Junction:
        parts: list[Comparison | Junction] = []
        while not parts or (self.take(r"(?i:and)\b|&&?") if every else self._take_or()):
            parts.append(self._simple(depth) if every else self._event(depth, True))
        return Junction(every, tuple(parts)) if len(parts) > 1 else parts[0]

    def _take_or(self) -> bool:
        found = self.take(r"(?i:or)\b|\|\|?")
        self.has_bar |= found is not None and found[0].strip() == "|"
        return found is not None

    def _simple(self, depth: int) -> Comparison | Junction:
        start = self.place
        is_name, self.place = self.name_among(self.names) is not None, start
        if not is_name and self.take(r"\("):
            if depth == _DEEPEST:
                self.fail("it has too many brackets.")
            event = self._event(depth + 1)
            self.expect(")")
            return event
        operands, signs = [self._operand(())], []
        while sign := self.take(_SIGN):
            before = operands[-1].column
            signs.append(_SPELLINGS.get(sign[0].strip(), sign[0].strip()))
            operands.append(self._operand(() if before is None else self.rules[before].labels))
        if not signs:
            return self._flag(operands[0])
        # Text such as 400 is a number, unless that would leave no column.
        names = [k for k, x in enumerate(operands) if x.column is not None]
        if not (kept := [k for k in names if operands[k].number is None]) and names:
            kept = [names[(len(names) - 1) // 2]]
        operands = [x if k in kept else x._replace(column=None) for k, x in enumerate(operands)]
        pairs = zip(pairwise(operands), signs, strict=True)
        parts = tuple(self._comparison(left, sign, right) for (left, right), sign in pairs)
        return Junction(True, parts) if len(parts) > 1 else parts[0]

    def _operand(self, labels: Sequence[str]) -> _Operand:
        if (label := self.name_among(labels)) is not None:
            return _Operand(label, None, None)
        start, name = self.place, self.name_among(self.names)
        text = self._word() if name is None else name
        is_number = re.fullmatch(_NUMBER, self.text[start : self.place].strip())
        column = None if name is None else self.names.index(name)
        return _Operand(text, column, self.number(text) if is_number else None)

    def _flag(self, operand: _Operand) -> Comparison:
        if operand.column is None:
            self._unknown(word=operand.text)
        if (
            self.rules[operand.column].labels
            or not np.isin(self.data[:, operand.column], (0, 1)).all()
        ):
            self.fail(f"{operand.text!r} is not true or false. Compare it with something.")
        return Comparison(operand.column, "!=", 0.0, None, 1.0)

    def _comparison(self, left: _Operand, sign: str, right: _Operand) -> Comparison:
        if left.column is None and right.column is not None:
            left, sign, right = right, sign.translate(_MIRRORED), left
        if (k := left.column) is None:
            self._unknown(word=(left if left.number is None else right).text)
        rule, other, number = self.rules[k], right.column, right.number
        categories = [x for x in (k, other) if x is not None and self.rules[x].kind == "category"]
        if categories and (other is not None or sign not in ("==", "!=")):
            self.fail(
                f"{self.names[categories[0]]!r} is a category. Compare it with a label by ==."
            )
        if rule.labels:
            number = rule.labels.index(right.text) if right.text in rule.labels else -1
        if other is not None:
            (unit,) = spreads(self.data[:, [k]] - self.data[:, [other]])
            return Comparison(k, sign, 0.0, other, unit)
        if number is None:
            self._unknown(word=right.text)
        if rule.kind in DISCRETE:
            number = float(on_levels(np.array(number), rule))
            if sign in ("==", "!=") and number not in rule.values:
                levels = listing(list(map(str, rule.levels)))
                self.fail(f"{left.text!r} is never {quote(right.text)}. It has {levels}.")
        return Comparison(k, sign, number, None, spreads(self.data[:, [k]])[0])
