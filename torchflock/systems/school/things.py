"""What else may be in the water. Lengths are body lengths (BL) and times are seconds."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from torchflock.core.settings import Real, Settings, TurnRate, Whole, invalid

Vector = tuple[Real, Real, Real]
Size = Annotated[Real, Field(ge=0)]


class Thing(Settings):
    kind: ClassVar[str]

    radius: Real = Field(gt=0)
    at: Vector = Field(description="Where it starts (BL). The school starts about the origin.")
    scatter: tuple[Size, Size, Size] = Field(
        (0, 0, 0), description="Each episode moves it by up to so much along each axis (BL)."
    )
    count: Whole = Field(1, ge=1, le=1000, description="How many there are, each scattered anew.")
    sensed_within: Real | None = Field(
        None, gt=0, description="Fish sense it only within this distance (BL)."
    )
    known_by: Real = Field(
        1, ge=0, le=1, description="The share of the fish that can sense it; they are the first."
    )

    @model_validator(mode="after")
    def _check_count(self) -> Self:
        if self.count > 1 and not any(self.scatter):
            raise invalid("count", "would put them all in one place; give a scatter too")
        return self

    def knowers(self, agents: int) -> int:
        return max(round(self.known_by * agents), int(self.known_by > 0))


class Goal(Thing):
    """A place to reach. Fish sense its centre."""

    kind = "goal"

    radius: Real = Field(5, gt=0, description="A fish this near its centre has arrived (BL).")
    velocity: Vector = Field((0, 0, 0), description="How it moves (BL/s).")


class Obstacle(Thing):
    """A solid body. Fish sense the nearest point of its surface, and slide along it."""

    kind = "obstacle"

    radius: Real = Field(1.5, gt=0, description="Its radius (BL).")
    shape: Literal["ball", "pillar"] = Field("ball", description="A pillar is upright and endless.")


class Predator(Thing):
    """It chases the nearest fish. A catch is counted, and the fish stays in the school."""

    kind = "predator"

    radius: Real = Field(0.75, gt=0, description="It catches a fish this near its centre (BL).")
    speed: Real = Field(3, ge=0, description="Its speed (BL/s); a fish's top speed is 2.")
    max_turn_rate: TurnRate = Field(0.8, ge=0, description="How fast it can turn (rad/s).")
    rest: Real = Field(3, ge=0, description="After a catch it swims straight on for so long (s).")
