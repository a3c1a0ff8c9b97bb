"""Which column of a table holds what."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from torchflock.core.errors import TorchflockError, suggest

ROLES = ("frame", "time", "id", "x", "y", "z")
AXES = ("x", "y", "z")
FLAG_HINT = "name them with --columns, like frame=image,id=tag,x=east,y=north"

# For each role, tiers of names without punctuation. The first tier that is present decides.
_NAMES = {
    "frame": ["frame frames frameid frameidx frameindex framenumber frameno framenr", "step"],
    "time": ["time seconds second sec t", "timestamp"],
    "id": [
        "id individual individualid identity animal animalid fish fishid agent agentid bird "
        "track trackid tracklet particle subject",
        "tag name label",
    ],
    # In TRex's files, the bare X and Y are the head.
    **{
        axis: [
            f"{axis}wcentroid",
            axis,
            f"pos{axis} {axis}pos position{axis} {axis}position centroid{axis} {axis}centroid",
        ]
        for axis in AXES
    },
}
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$|[_ ](px|pixels?|[mcµu]?m|bl|m?s|sec|min)$")
_WIDE = (
    re.compile(r"(?P<axis>[xyz])(?:[_ .#-]+|(?=\d))(?P<animal>.+)"),
    re.compile(r"(?P<animal>.*?\d|.+?(?=[_ .#-]))[_ .#-]*(?P<axis>[xyz])"),
)
_NOT_AN_ANIMAL = re.compile(r"(^|[^a-z])(v|a|d|vel|velocity|acc|acceleration|speed)($|[^a-z])")


@dataclass(frozen=True)
class Layout:
    """Column numbers. `roles` lists every column of a role's name, for a name may be repeated."""

    roles: dict[str, list[int]]
    animals: dict[str, list[int]] = field(default_factory=dict)
    """For a wide table: each animal's x, y and perhaps z."""
    length_unit: str = ""
    time_unit: str = ""
    from_image: bool = False


def parse_choices(text: str | None) -> dict[str, str]:
    """`x=east,y=north` as a mapping from role to column name."""
    choices = {}
    for item in text.split(",") if text else []:
        role, equals, name = (part.strip() for part in item.partition("="))
        if not equals or not name:
            raise TorchflockError(f"--columns: '{item}' is not ROLE=NAME; {FLAG_HINT}")
        if role.lower() not in ROLES:
            raise TorchflockError(f"--columns: unknown role '{role}'; {suggest(role, ROLES)}")
        choices[role.lower()] = name
    return choices


def recognise(header: Sequence[str], choices: Mapping[str, str]) -> Layout | None:
    """None if this is not a header with positions. Raises ValueError if it is an ambiguous one."""
    names, units = zip(*map(_name_and_unit, header), strict=True) if header else ((), ())
    keys = [re.sub(r"[\W_]", "", name) for name in names]
    chosen = {
        role: [
            at
            for at, name in enumerate(names)
            if wanted.lower() in (name, header[at].strip().lower())
        ]
        for role, wanted in choices.items()
    }
    taken = {at for columns in chosen.values() for at in columns}
    roles = {
        role: columns for role in ROLES if (columns := chosen.get(role) or _find(role, keys, taken))
    }
    is_long = "x" in roles and "y" in roles
    animals = {} if is_long else _wide_columns(names)
    if not is_long and not animals:
        return None

    for role, wanted in choices.items():
        if not chosen[role]:
            raise ValueError(f"has no column '{wanted}' for {role}; {suggest(wanted, names)}")
    for role, columns in roles.items():
        if len({header[at].strip().lower() for at in columns}) > 1:
            rivals = " and ".join(f"'{header[at].strip()}'" for at in columns)
            raise ValueError(
                f"{rivals} could each be the {role}; choose with --columns {role}=NAME"
            )
    if animals and "id" in roles:
        raise ValueError(f"has an id, and positions for {', '.join(animals)}; {FLAG_HINT}")

    positions = (
        [roles[axis][0] for axis in AXES if axis in roles]
        if is_long
        else [at for each in animals.values() for at in each]
    )
    length_units = {units[at] for at in positions} - {""}
    if len(length_units) > 1:
        raise ValueError(f"mixes the units {' and '.join(sorted(length_units))}")
    time_unit = ""
    if "time" in roles:
        time_unit = "s" if keys[roles["time"][0]].startswith("sec") else units[roles["time"][0]]
    from_image = keys[positions[0]] == "xwcentroid"
    return Layout(roles, animals, "".join(length_units), time_unit, from_image)


def _name_and_unit(cell: str) -> tuple[str, str]:
    name = " ".join(cell.lower().strip().strip("#\"'\ufeff\u200b").split())
    if unit := _UNIT.search(name):
        return name[: unit.start()], (unit[1] or unit[2] or "").strip()
    return name, ""


def _find(role: str, keys: Sequence[str], taken: set[int]) -> list[int]:
    for tier in _NAMES[role]:
        if columns := [
            at for at, key in enumerate(keys) if key in tier.split() and at not in taken
        ]:
            return columns
    return []


def _wide_columns(names: Sequence[str]) -> dict[str, list[int]]:
    found: dict[str, dict[str, int]] = defaultdict(dict)
    for at, name in enumerate(names):
        match = next(filter(None, (pattern.fullmatch(name) for pattern in _WIDE)), None)
        if match and not _NOT_AN_ANIMAL.search(match["animal"]):
            if match["axis"] in found[match["animal"]]:
                raise ValueError(f"has the column '{name}' twice")
            found[match["animal"]][match["axis"]] = at
    if not any("x" in axes and "y" in axes for axes in found.values()):
        return {}
    needed = AXES if any("z" in axes for axes in found.values()) else AXES[:2]
    for animal, axes in found.items():
        if lacking := [axis for axis in needed if axis not in axes]:
            raise ValueError(f"has no {lacking[0]} column for animal {animal}")
    in_order = sorted(found, key=lambda animal: (len(animal), animal))
    return {animal: [found[animal][axis] for axis in needed] for animal in in_order}
