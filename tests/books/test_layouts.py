"""The three rules of reading, on one known book in thousands of layouts."""

import csv
import random
import re
from collections import Counter
from pathlib import Path

import pytest

from tests.books.layouts import RIGHT, Writer, contracts_of
from tests.helpers.advice import followed, outcome, ways_out
from tests.helpers.support import effort


def _letters(text):
    """A side's prefix or suffix is taken off a name with its case and punctuation."""
    return re.sub(r"[\W_]", "", text).lower()


def _follows(way, liars):
    named = [name for _, line in way for name in re.findall(r'"([^"]*)"', line)]
    named = named[-1:] if named[-1:] in (["dmy"], ["mdy"]) else named
    return bool(set(map(_letters, named)) & set(map(_letters, liars)))


def judge(seed):
    """The book is read right; or a message names a trap, and following the advice reads it right.

    Between two sources that disagree, we choose as a user would who knows which is wrong.
    """
    layout = Writer(seed).write()
    spec, (loaded, messages) = layout.spec, outcome(layout.spec)
    if loaded and contracts_of(loaded) == RIGHT:
        assert layout.traps or not messages, f"a needless warning: {messages}"
        return "right"
    verdict = "warned" if loaded else "refused"
    said = _letters(" ".join(messages))
    assert messages, "silently wrong"
    assert any(_letters(trap) in said for trap in layout.traps), f"no cause is named: {messages}"
    for _ in range(3):
        for message in messages:
            ways = [way for way in ways_out(message) if not _follows(way, layout.liar)]
            spec = followed(spec, ways[0]) if ways else spec
        before, (loaded, messages) = messages, outcome(spec)
        if loaded and contracts_of(loaded) == RIGHT:
            return verdict
    raise AssertionError(f"the advice leads astray: {spec.get('columns')} {messages or before}")


MORE = [pytest.param(first, marks=pytest.mark.slow) for first in range(1000, 3000, 500)]


@pytest.mark.parametrize("first", [*range(0, effort(1000, 500), 500), *MORE])
def test_no_layout_is_misread_in_silence(first):
    verdicts = Counter(map(judge, range(first, first + effort(500, 100))))
    assert verdicts["right"] > verdicts["refused"] > verdicts["warned"] > 0


JUNK = ["", "-", "0", "-3", "1e400", "1,5", "x", "Calls", "Strike", "2027-13-45", "05/03/2027", "9" * 20, "10:00", "Expiry:", "Last: 0", "ACME270416C00000000", "0001-01-01", "12/31/9999", "1e9"]  # fmt: skip


def test_a_damaged_layout_is_read_or_refused():
    """Any other exception than a refusal fails the test."""
    outcomes = Counter()
    for seed in range(effort(300, 100)):
        writer, rng = Writer(seed), random.Random(seed)
        spec, path = writer.write().spec, Path("book.csv")
        if not writer.workbook:
            lines = list(csv.reader(path.read_text().splitlines(), delimiter=writer.delimiter))
            for line in rng.sample(lines, rng.choice([1, 3, len(lines)])):
                line[rng.choice([0, -1, rng.randrange(len(line))])] = rng.choice(JUNK)
            with path.open("w", newline="") as file:
                csv.writer(file, delimiter=writer.delimiter).writerows(lines)
            outcomes[outcome(spec | {"expiry_time": "16:00"} if seed % 2 else spec)[0] is None] += 1
    assert outcomes[True] > 0 < outcomes[False]
