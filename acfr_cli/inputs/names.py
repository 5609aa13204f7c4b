"""Match the names in users' files to the elements of the case."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase

import numpy as np

from acfr_cli.errors import InputError
from acfr_cli.grid.arrays import Bools, Ints

MOST_LISTED = 8
MEASURE = re.compile(r"(?:^| ?[(\[/] ?|[ _])([kmg](?:wh?|var)|pu|p\.u\.)(?: ?[)\]])?$")  # at the end of a header
NUMBERED = re.compile(
    r"(?:(?:bus|node|area|zone|region|gen|generator|unit|节点|母线|区域|机组)[ _#-]?)?0*(\d+)(?:\.0+)?"
)


def fold(name: str) -> str:
    """A name without its letter case, stray spaces and full-width forms."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def key(name: str) -> str:
    """A header without its spelling: `Up MW per h` and `up_mw_per_h` have the same key."""
    return re.sub(r"[\W_]+", "", fold(name))


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question that offers the nearest known name, or nothing if none is near."""
    by_fold = {fold(other): other for other in known}
    nearest = get_close_matches(fold(name)[:100], by_fold, n=1)
    return f"did you mean {by_fold[nearest[0]]!r}?" if nearest else ""


def listing(items: Iterable[object]) -> str:
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - MOST_LISTED} more" if len(texts) > MOST_LISTED else ""
    return ", ".join(texts[:MOST_LISTED]) + rest


class Names:
    """Elements of one kind, each known by its number and perhaps by a name. A name wins over a number."""

    def __init__(self, kind: str, numbers: Iterable[int], names: Sequence[str] = ()) -> None:
        self.kind = kind
        self.numbers = {str(number): position for position, number in enumerate(numbers)}
        self.labels = tuple(names) or tuple(self.numbers)
        self.exact: dict[str, list[int]] = defaultdict(list)
        self.folded: dict[str, list[int]] = defaultdict(list)
        for position, name in enumerate(names):
            self.exact[name].append(position)
            self.folded[fold(name)].append(position)

    def candidates(self, name: str) -> list[int]:
        bare = MEASURE.sub("", fold(name))
        if found := self.exact.get(name) or self.folded.get(fold(name)) or self.folded.get(bare):
            return found
        number = NUMBERED.fullmatch(bare)
        return [self.numbers[number[1]]] if number and number[1] in self.numbers else []

    def positions(self, names: Sequence[str], places: Sequence[str], remedy: str = "correct it") -> Ints:
        """The element that each name stands for. `places` says where each name is written."""
        problems: list[str] = []
        unknown: list[int] = []
        taken: dict[int, str] = {}
        for index, (name, place) in enumerate(zip(names, places, strict=True)):
            found = self.candidates(name)
            if not found:
                unknown.append(index)
            elif len(found) > 1:
                numbers = list(self.numbers)
                choices = listing(numbers[position] for position in found)
                problems.append(f"{place}: more than one {self.kind} is called {name!r}; use its number: {choices}")
            elif found[0] in taken:
                problems.append(f"{place}: {name!r} is the same {self.kind} as {taken[found[0]]!r} before it; keep one")
            else:
                taken[found[0]] = name
        for index in unknown[:MOST_LISTED]:
            hint = suggestion(names[index], self.labels) or f"it has {listing(self.labels)}."
            problems.append(f"{places[index]}: the network has no {self.kind} {names[index]!r}; {hint} Please {remedy}")
        if rest := unknown[MOST_LISTED:]:
            problems.append(f"{places[rest[0]]} and on: {listing(names[index] for index in rest)} are unknown too")
        if problems:
            raise InputError(*problems)
        return np.array(list(taken), np.int64)

    def matching(self, pattern: str, place: str) -> Bools:
        """The elements whose name or number fits a shell pattern."""
        found = np.array(
            [
                label == pattern or fnmatchcase(label, pattern) or fnmatchcase(number, pattern)
                for label, number in zip(self.labels, self.numbers, strict=True)
            ]
        )
        if not found.any():
            hint = suggestion(pattern, self.labels) or f"the names are {listing(self.labels)}."
            raise InputError(f"{place}: {pattern!r} matches no {self.kind}; {hint} Letter case counts in a pattern")
        return found
