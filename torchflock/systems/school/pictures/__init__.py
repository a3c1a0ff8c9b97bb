"""Pictures of a school's policy."""

from torchflock.plots.portrait import PICTURES
from torchflock.systems.school.pictures.match import Match
from torchflock.systems.school.pictures.modular_maps import ModularMaps
from torchflock.systems.school.pictures.retina_maps import RetinaMaps

# The first that can paint a portrait does, so the special case leads.
PICTURES.register(Match)
PICTURES.register(ModularMaps)
PICTURES.register(RetinaMaps)
