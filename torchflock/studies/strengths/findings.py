"""Strengths in words: what was found, the rule as a formula, and the reasons for doubt."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from torchflock.studies.strengths.curves import Estimate, Strength
from torchflock.studies.strengths.effects import effects_in
from torchflock.studies.strengths.estimate import Fitted
from torchflock.studies.strengths.individuals import can_tell_apart
from torchflock.studies.strengths.turns import MOST_NEIGHBOURS, NEIGHBOURS, WALL
from torchflock.tracks.findings import listed, printable

RESPOND = "The animals respond to each other or to something that they share."
_VERBS = {
    "attraction": ("turn away from {}", "turn toward {}"),
    "alignment": ("turn against the heading of {}", "align with {}"),
    "acceleration": ("slow down when {} is ahead", "speed up when {} is ahead"),
}
_ONLY_A_HINT = (
    " An interval here leaves out 0, but that is only a hint: of the many that are looked at, "
    "some do so by chance."
)
_FEW_TURNS = 3000


@dataclass(frozen=True)
class Words:
    fitted: Fitted
    length: str
    time: str

    def _unit(self, measure: str) -> str:
        return f"{self.length}/{self.time}²" if measure == "acceleration" else f"rad/{self.time}"

    def _range(self, estimate: Estimate, unit: str, sign: int = 1) -> str:
        value, *ends = (sign * (each or 0) + 0.0 for each in vars(estimate).values())
        digits = int(np.clip(1 - np.floor(np.log10(estimate.reach or 1)), 0, 8))
        low, high = (f"{each:.{digits}f}" for each in sorted(ends))
        return f"{value:.{digits}f} {unit}".strip() + f" ({low} to {high})"

    def _of_source(self, source: str, what: str) -> Iterator[str]:
        for measure, curve in self.fitted.curves(source).items():
            effects, unit = effects_in(measure, curve), self._unit(measure)
            for each in effects:
                verb = _VERBS[measure][each.estimate.sign > 0].format(what)
                size = self._range(each.estimate, unit, each.estimate.sign)
                where = "on average" if each.distance is None else f"at {each.distance:.3g}"
                yield (
                    f"They {verb} from {each.nearest:.3g} to {each.farthest:.3g} {self.length} "
                    f"away: {where}, by {size}."
                )
            if not effects and source != WALL:
                usual = float(np.clip(np.median(curve.distances), *curve.knots[[0, -1]]))
                name = "change of speed" if measure == "acceleration" else measure
                there = curve.at([usual])[0]
                yield (
                    f"No {name} was found for {what}: at the usual {usual:.3g} {self.length} it is "
                    f"{self._range(there, unit)}.{_ONLY_A_HINT * bool(there.sign)}"
                )

    def findings(self) -> list[str]:
        fitted = self.fitted
        if NEIGHBOURS not in fitted.lags:
            found = ["No animal has a neighbour, so nothing can be said of their response to one."]
        elif not fitted.detected:
            found = ["No response of the animals to each other was detected.", self._missed()]
        else:
            found = [RESPOND, *self._of_source(NEIGHBOURS, "a neighbour")]
            if fitted.turns_to_neighbours:
                delay = self._range(fitted.delay(NEIGHBOURS), self.time)
                found.append(f"A turn comes {delay} after its cause.")
        for cue in fitted.design.cues:
            found += self._of_source(cue, f"'{cue}'")
        found += self._of_source(WALL, "the wall")
        for each in (each for each in fitted.individuals if each.differs):
            who = f"{each.group}/{each.id}" if len(fitted.design.scenes) > 1 else each.id
            sway = f", and has {self._range(each.influences, 'times')} the influence"
            found.append(
                f"'{who}' differs: it responds {self._range(each.responds, 'times')} as much as "
                f"the average animal{sway * (each.influences.value is not None)}."
            )
        return [printable(each) for each in found]

    def _missed(self) -> str:
        curves = self.fitted.curves(NEIGHBOURS)
        usual = float(np.median(curves["attraction"].distances))
        there = {n: curves[n].at([usual])[0] for n in ("attraction", "alignment")}
        attraction, alignment = (self._range(each, self._unit(n)) for n, each in there.items())
        return (
            f"At the usual {usual:.3g} {self.length}, attraction is {attraction} and alignment "
            f"{alignment}.{_ONLY_A_HINT * any(each.sign for each in there.values())}"
        )

    def formula(self) -> str:
        """Each curve is straight between the points that are given."""
        fitted, terms, tables = self.fitted, [], []
        for source in fitted.lags:
            if source == NEIGHBOURS and not fitted.detected:
                continue
            curves, name = (
                fitted.curves(source),
                {NEIGHBOURS: "", WALL: "_wall"}.get(source, f"_{source}"),
            )
            places = round_distances(curves["attraction"], 5)
            shapes = {
                "attraction": ("A", "sin(bearing)"),
                "alignment": ("L", "sin(its heading − mine)"),
            }
            own = [
                (letter + name, shape, curves[n])
                for n, (letter, shape) in shapes.items()
                if n in curves
            ]
            term = " + ".join(f"{letter}(d)·{shape}" for letter, shape, _ in own)
            is_timed = source != WALL and fitted.responds_to(source)
            when = f" at t − {fitted.delay(source).value or 0:.2g} {self.time}" * is_timed
            when += ", against my present heading" * (is_timed and fitted.knows_own_heading)
            terms.append(
                f"Σ neighbours [{term}]{when}" if source == NEIGHBOURS else f"[{term}]{when}"
            )
            for letter, _, curve in own:
                values = ", ".join(f"{each.value or 0:.2g}" for each in curve.at(places))
                at = ", ".join(f"{each:g}" for each in places)
                tables.append(f"{letter} = {values} rad/{self.time} at d = {at} {self.length}")
        noise = f"noise of {fitted.unexplained[1]:.2g} rad/√{self.time}"
        return printable("; ".join([f"turn = {' + '.join([*terms, noise])}", *tables]))

    def method(self) -> list[str]:
        fitted, design = self.fitted, self.fitted.design
        frames = design.timing.stride * design.timing.chord
        return [
            f"Headings are taken over {design.timing.chord * design.dt:.3g} {self.time} ({frames} "
            f"frame{'s' * (frames > 1)}), for a jitter of {design.jitter:.2g} {self.length}. "
            f"{fitted.coefficients.turns:,} turns were fitted by instrumental variables, and the "
            f"intervals come from {design.blocks} blocks of time.",
            *[
                "An animal is taken to weigh what it saw against the heading that it "
                + ("has later, which fits better." if fitted.knows_own_heading else "had then.")
            ]
            * fitted.detected,
            *design.choices,
        ]

    def _looks_like_a_lure(self) -> bool:
        """Animals that each follow one slow thing seem to attract at once, and at any distance."""
        fitted = self.fitted
        if not fitted.detected or fitted.design.cues or fitted.delay(NEIGHBOURS).low:
            return False
        curve = fitted.curves(NEIGHBOURS)["attraction"]
        near, far = curve.at(np.quantile(curve.distances, [0.1, 0.9]))
        return far.sign > 0 and abs(np.log(max(near.value or 0, 1e-9) / (far.value or 1))) < 1

    def doubts(self) -> list[str]:
        fitted, design = self.fitted, self.fitted.design
        shared, delay = fitted.unexplained[0], fitted.delay(NEIGHBOURS)
        unseen = [each for each in design.cues if each not in fitted.lags]
        sign = (
            f"The whole group turns at once more than its neighbours explain (a correlation of "
            f"{shared:.2f})."
            if shared
            else "The whole group turns at once: the pull has no delay, and does not fade with "
            "distance."
        )
        crowded = [each for each in design.scenes if each.animals > 1 and not can_tell_apart(each)]
        doubts = [
            (
                shared or self._looks_like_a_lure(),
                f"{sign} Something that they share, such as a light or a current, may be moving "
                "them all, and the curves are then partly that. If it was tracked, name it with "
                "--cue ID.",
            ),
            (
                fitted.coefficients.turns < _FEW_TURNS,
                f"The recording is short: {fitted.coefficients.turns:,} turns. A weak response "
                "would be missed, and the intervals may be too narrow.",
            ),
            (
                fitted.detected and fitted.knows_own_heading,
                "The animals seem to know their own heading sooner than their neighbours'. For "
                "such animals the strengths can read a quarter too weak, beyond their intervals.",
            ),
            (
                fitted.turns_to_neighbours and fitted.rival_lags(NEIGHBOURS),
                "Very unlike delays fit about as well, as when a group circles steadily. The "
                "delay's interval spans them, but the curves hold only for the one that is given.",
            ),
            (
                design.lost_within,
                f"Animals are often lost within {design.lost_within:.3g} {self.length} of another. "
                "Those that stay in sight there would seem to repel, so such turns were left out.",
            ),
            (
                (delay.high or 0) > (fitted.longest_lag - 1.5) * design.dt,
                f"The delay may be longer than the {fitted.longest_lag * design.dt:.2g} "
                f"{self.time} that could be tried, and the strengths are then too low.",
            ),
            (
                max(each.animals for each in design.scenes) > MOST_NEIGHBOURS + 1,
                f"Only each animal's {MOST_NEIGHBOURS} nearest count. Where farther ones pull the "
                "same way, the curves take their effect too.",
            ),
            (
                fitted.detected and crowded,
                f"Individuals are compared only in groups of up to {MOST_NEIGHBOURS + 1} ids.",
            ),
            (
                len(design.scenes) > 1 and NEIGHBOURS in fitted.lags,
                f"The {len(design.scenes)} groups are taken to share one rule. To allow for the "
                "differences between trials, use `torchflock compare`.",
            ),
            (unseen, f"Cues that are hardly ever seen with the animals: {listed(unseen)}."),
        ]
        return [words for holds, words in doubts if holds]


def round_distances(curve: Strength, count: int) -> list[float]:
    """Round numbers across the data, closer where there are more."""
    places = np.interp(
        np.linspace(0.04, 0.94, count), np.linspace(0, 1, len(curve.knots)), curve.knots
    )
    digits = int(-np.floor(np.log10(np.diff(places).min())))
    return [
        float(each)
        for each in np.unique(places.round(digits))
        if curve.knots[0] <= each <= curve.knots[-1]
    ]
