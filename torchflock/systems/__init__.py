"""One folder a subject. Importing a system here is its registration."""

import torchflock.systems.flocks
import torchflock.systems.plume
import torchflock.systems.school
import torchflock.systems.vicsek  # noqa: F401
