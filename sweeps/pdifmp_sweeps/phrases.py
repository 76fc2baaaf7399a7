"""Phrases that the terminal and Prefect's log have in common."""

import unicodedata


def plain(text: object) -> str:
    """Text that cannot steer a terminal."""
    return "".join(
        repr(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs") and char != "\n" else char
        for char in str(text)
    )


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    if seconds >= 1:
        return f"{seconds:.1f} s"
    return f"{seconds * 1e3:.3g} ms"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_progress(share: float, workers: int, seconds_left: float | None) -> str:
    """As "42% done, 8 workers, 3.5 min left". Only a finished run is 100% done."""
    parts = [f"{1 if share >= 1 else min(share, 0.99):.0%} done"]
    parts.append(counted(workers, "worker") if workers else "waiting for workers")
    if workers and share < 1 and seconds_left is not None:
        parts.append(f"{duration(max(seconds_left, 1))} left")
    return ", ".join(parts)
