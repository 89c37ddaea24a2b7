"""Notes on planning criteria that are legal, but probably not what was meant."""

import numpy as np

from tep.models.planning import Planning

_LOOKS_LIKE_A_RATE = 0.3  # a factor below this was probably meant as a yearly rate
_LOOKS_LIKE_A_PERCENTAGE = 20


def doubts(planning: Planning) -> list[str]:
    notes = list(planning.conditions.notes)
    if planning.conditions.stage.any() and set(planning.growth) != {1}:
        notes.append(
            "Megawatts that a condition gives for its own stage stand as they are; growth applies to all else."
        )
    condensers = planning.case.generators.condensers & (planning.case.generators.grows == "")
    if (
        condensers.any()
        and planning.model == "ac"
        and any(planning.generation_growth(s) != 1 for s in range(planning.stages))
    ):
        notes.append(
            f"{condensers.sum()} synchronous condensers grow with the other generators. To keep their size, give "
            'them "no" in the generators\' column grows, as with case.with_generators(grows=...).'
        )
    if planning.emergency_rating is not None and not len(planning.contingency_table.possible):
        notes.append("emergency_rating holds only after a contingency, and there is none.")
    if planning.redispatch is not None and not planning.limits_redispatch:
        notes.append("redispatch holds only after a contingency, and there is none.")
    if planning.redispatch is None and planning.balancing != "shared":
        notes.append("balancing counts only if redispatch is limited, and it is free.")
    if planning.model == "dc" and planning.case.corridors.max_new[planning.case.corridors.banks].any():
        notes.append("The DC model has no reactive power, so a shunt bank does nothing in it.")
    if max(planning.growth) < _LOOKS_LIKE_A_RATE:
        notes.append(
            f"growth holds factors on the load, not rates: {planning.growth[0]:g} plans for "
            f"{planning.growth[0]:.0%} of today's load. For a rise of that much, give {1 + planning.growth[0]:g}."
        )
    elif min(planning.growth) < _LOOKS_LIKE_A_RATE and (np.diff(planning.growth) < 0).any():
        notes.append(
            f"growth holds factors on today's load, not rates: one stage has {min(planning.growth):.0%} of it."
        )
    if not _LOOKS_LIKE_A_RATE <= max(planning.discount) <= 1 or (np.diff(planning.discount) > 0).any():
        notes.append(
            "discount holds the present value of 1 spent in each stage, not rates, and such factors "
            "usually fall from 1. At 5 % a year, spending now and in ten years is 1,0.614."
        )
    if max(planning.growth) > _LOOKS_LIKE_A_PERCENTAGE:
        notes.append(f"growth holds factors on the load, not per cents or years: one is {max(planning.growth):g}.")
    if planning.objective == "total" and not planning.has_unit_of_money:
        notes.append(
            "The circuits' costs have no unit such as M$ or kEUR, so the total takes them to be in plain units of "
            "the money that generation is priced in; name the unit in the header of the cost column."
        )
    return notes
