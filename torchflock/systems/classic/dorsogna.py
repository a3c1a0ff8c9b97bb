"""D'Orsogna, Chuang, Bertozzi and Chayes 2006 (PRL 96, 104302), equations 1 to 3."""

import math
from typing import Literal

from pydantic import Field
from torch import Tensor

from torchflock.core.environment import ENVIRONMENTS
from torchflock.core.settings import Real
from torchflock.geometry.angles import dot
from torchflock.geometry.neighbours import Pairs
from torchflock.systems.classic.world import Classic, ClassicSettings, usual


@ENVIRONMENTS.register
class DOrsognaSettings(ClassicSettings):
    """Self-propelled particles that repel at short range and attract at long range."""

    cites = ("D'Orsogna, Chuang, Bertozzi and Chayes, Phys. Rev. Lett. 96, 104302 (2006)",)
    has_one_speed = False

    kind: Literal["dorsogna"] = "dorsogna"
    dt: Real = usual("dt", 0.02)
    speed: Real = Field(
        math.sqrt(1.6 / 0.5), gt=0, description="√(α/β), at which a lone one moves."
    )
    start_radius: Real = usual("start_radius", 3)
    density: Real = usual("density", 0.1)
    propulsion: Real = Field(1.6, ge=0, description="α, in dv/dt = (α − β v²) v − ∇U.")
    repulsion: Real = Field(1, ge=0, description="C_r, in U = Σ C_r e^(−r/l_r) − C_a e^(−r/l_a).")
    repulsion_length: Real = Field(0.5, gt=0, description="l_r.")
    attraction: Real = Field(0.5, ge=0, description="C_a.")
    attraction_length: Real = Field(2, gt=0, description="l_a.")

    def farthest_influence(self) -> float:
        return 4 * max(self.attraction_length, self.repulsion_length)

    def next_velocity(self, group: Classic, push: Tensor) -> Tensor:
        def morse(pairs: Pairs) -> list[Tensor]:
            pull, shove = (
                depth / length * (pairs.distance / -length).exp()
                for depth, length in (
                    (self.attraction, self.attraction_length),
                    (self.repulsion, self.repulsion_length),
                )
            )
            return [(pull - shove) * pairs.direction]

        # At 16 lengths the force is below what float32 can add to a near one's.
        (force,) = group.sum_over(4 * self.farthest_influence(), morse)
        velocity = group.state.velocity
        drive = self.propulsion * (1 - dot(velocity, velocity)[..., None] / self.speed**2)
        return velocity + self.dt * (drive * velocity + force + push)
