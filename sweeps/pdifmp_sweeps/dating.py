"""Of which day a book is, and whether its quotes are too old for the day on which it is run."""

from datetime import date
from typing import Any, NamedTuple

from pdifmp_sweeps.errors import SpecError, shown
from pdifmp_sweeps.phrases import counted
from pdifmp_sweeps.values import read_number


class Dating(NamedTuple):
    valued: date | None = None  # the day from which maturities count, if all rows share one
    quoted: tuple[date, ...] = ()  # each day that the file dates its quotes to, in order
    max_age: int | None = None  # the spec's `max_quote_age`
    dates_parameters: bool = False  # whether [parameters] has ex-dates, which count from `valued`

    def describe_quotes(self) -> str:
        first, last = self.quoted[0], self.quoted[-1]
        return f"the quotes are of {first}" + f" to {last}" * (first != last)

    def check_age(self, day: date) -> None:
        """The oldest row counts, so a file that is only partly new is refused too."""
        if self.max_age is None:
            return
        if not self.quoted:
            raise SpecError(
                "max_quote_age: the book does not say when it was quoted; give it a column Quote "
                'Date or a title such as "As of 2027-03-05", name its own under [columns] as '
                "quote_date, or remove the key"
            )
        if (age := (day - self.quoted[0]).days) > self.max_age:
            raise SpecError(
                f"max_quote_age: {self.describe_quotes()}, and so {counted(age, 'day')} old on "
                f"{day}, where {self.max_age} is the most; fetch newer ones, or raise the limit"
            )


def read_max_age(raw: Any) -> int:
    days = read_number(raw)
    if not 0 <= days <= 1e6 or days != int(days):
        raise SpecError(f"expected whole days, got {shown(raw)}; 0 takes only the day's own quotes")
    return int(days)
