"""What a user's own reward term, environment or policy is written against (docs/extending.md)."""

from typing import TypeVar

from torchflock.core.environment import (
    ENVIRONMENTS,
    Environment,
    EnvSettings,
    Interface,
    Observation,
)
from torchflock.core.randomness import Randomness
from torchflock.policies.base import POLICIES, PolicySettings
from torchflock.policies.module import ModuleSettings
from torchflock.systems.school.reward import reward_term

__all__ = [
    "EnvSettings",
    "Environment",
    "Interface",
    "ModuleSettings",
    "Observation",
    "Randomness",
    "register",
    "reward_term",
]

_SettingsClass = TypeVar("_SettingsClass", bound=type[EnvSettings] | type[PolicySettings])


def register(settings: _SettingsClass) -> _SettingsClass:
    """Class decorator: let recipes name these settings by the default of their `kind` field."""
    if issubclass(settings, EnvSettings):
        ENVIRONMENTS.register(settings)
    elif issubclass(settings, PolicySettings):
        POLICIES.register(settings)
    else:
        raise TypeError(f"{settings.__name__} must derive from EnvSettings or ModuleSettings")
    return settings
