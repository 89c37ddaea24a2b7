"""`make bench`: prints the tables of docs/performance.md. Name sections to run only those."""

import logging
import os
import sys
import warnings

import family
import features
import outages
import pglib
import planning
import speed
import year

LONG = planning.proofs, planning.seeds, year.decade  # run only when named
SECTIONS = {
    section.__name__: section
    for section in (
        *(pglib.accuracy, speed.robustness, speed.rivals, speed.throughput),
        *(speed.commands, pglib.size, planning.defaults, outages.verdicts, year.hours, family.family),
        *(features.overheads, features.secure_dispatch, features.secure_plans),
        *LONG,
    )
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"No section {', '.join(sorted(unknown))}; the sections are {', '.join(SECTIONS)}.")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    os.environ["TEP_CHECKPOINTS"] = "off"
    for name in names or [name for name, section in SECTIONS.items() if section not in LONG]:
        print(f"\n## {name.capitalize()}\n\n{SECTIONS[name].__doc__}\n")
        for number, row in enumerate(SECTIONS[name]()):
            if number == 0:
                print("|", " | ".join(row), "|\n" + "|---" * len(row) + "|")
            print("|", " | ".join(map(str, row.values())), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
