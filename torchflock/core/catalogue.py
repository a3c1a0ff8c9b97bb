"""Handlers that each say whether they can take a case: pictures of policies, and track formats."""

from collections.abc import Iterator
from typing import Generic, TypeVar

HandlerT = TypeVar("HandlerT")


class Catalogue(Generic[HandlerT]):
    """They are asked in turn: users' first, the latest of those leading, and then the shipped."""

    def __init__(self) -> None:
        self._users: dict[str, HandlerT] = {}
        self._shipped: list[HandlerT] = []

    def register(self, handler: type[HandlerT]) -> type[HandlerT]:
        """Class decorator. Running a notebook's cell again replaces the class that it defined."""
        if handler.__module__.startswith("torchflock."):
            self._shipped.append(handler())
        else:
            name = f"{handler.__module__}.{handler.__qualname__}"
            self._users.pop(name, None)
            self._users[name] = handler()
        return handler

    def __iter__(self) -> Iterator[HandlerT]:
        return iter([*reversed(self._users.values()), *self._shipped])
