"""How results name buses, generators and corridors: by number, then by the case's own name if it has one."""

from collections.abc import Sequence

from tep.network.case import Case


def named(text: str, name: str) -> str:
    """Lists are joined by a comma and a space, so within a name that space becomes one that does not break."""
    name = " ".join(name.split()).replace(", ", ",\N{NO-BREAK SPACE}")
    return f"{text} ({name})" if name and name not in (text, text.removeprefix("bus ")) else text


def bus_text(case: Case, row: int) -> str:
    return named(f"bus {case.buses.bus[row]}", case.buses.name[row])


def unit_text(case: Case, row: int) -> str:
    return f"{named(f'unit {row + 1}', case.generators.name[row])} at {bus_text(case, case.generator_rows[row])}"


def corridor_name(case: Case, row: int) -> str:
    """Its own name, or else those of its ends where both have one that is more than a number."""
    return case.corridors.name[row] or route_name(case, row)


def route_name(case: Case, row: int) -> str:
    ends = [case.buses.name[rows[row]] for rows in case.ends]
    ends = ends[:1] if case.corridors.mvar[row] else ends
    return " to ".join(ends) if all(end and not end.isdecimal() for end in ends) else ""


def corridor_text(case: Case, row: int) -> str:
    return named(case.corridors.labels[row], corridor_name(case, row))


def standing_name(case: Case, row: int, circuits: int) -> str:
    """Of a corridor with so many circuits in service. A candidate that is not built is not named."""
    if circuits > case.corridors.existing[row]:
        return corridor_name(case, row)
    names = [name for name in case.corridors.name[row].split("; ") if name not in case.candidate_names]
    return "; ".join(names) or route_name(case, row)


def standing_remark(case: Case, row: int, circuits: int) -> str:
    """That name, after `existing` or `new` if the same buses have a corridor of the other kind."""
    start, end = case.ends
    ends = start[row], end[row]
    exists = case.corridors.existing > 0
    beside = ((start == ends[0]) & (end == ends[1])) | ((start == ends[1]) & (end == ends[0]))
    words = [standing_name(case, row, circuits)]
    if (exists[beside] != exists[row]).any():
        words.insert(0, "existing" if exists[row] else "new")
    return ", ".join(filter(None, words))


def standing_text(case: Case, row: int, circuits: int) -> str:
    return named(case.corridors.labels[row], standing_remark(case, row, circuits))


def some(texts: Sequence[str], most: int = 3) -> str:
    """`a and b`, or `a and b and 4 more`: no commas, so that the phrase can be one item of a list."""
    return " and ".join(texts if len(texts) <= most else [*texts[: most - 1], f"{len(texts) - most + 1} more"])
