"""What a class is: a name, and the rules that put flows in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

OTHER = "other"
MOST_CLASSES = 255  # with `other`
MOST_RULES = 1024
LONGEST_NAME = 64
LONGEST_NETWORK_NAME = 255
AWAKE_FLOWS = 16  # a class with fewer is too small to plan for, and just keeps some columns


class Net(NamedTuple):
    """A prefix, as its first address and its length."""

    version: int
    first: int
    length: int

    @property
    def last(self) -> int:
        return self.first + (1 << (32 if self.version == 4 else 128) - self.length) - 1


@dataclass(frozen=True)
class Rule:
    """Matches a flow if every field that is given does. Ports and nets match at either end."""

    name: str
    protos: tuple[int, ...] = ()
    ports: tuple[tuple[int, int], ...] = ()  # inclusive ranges
    nets: tuple[Net, ...] = ()
    expected_flows: int | None = None
    reserve: float | None = None


@dataclass(frozen=True)
class ClassSet:
    """Rules in order: the first that matches wins. Rules may share a name, and the rest is `other`."""

    rules: tuple[Rule, ...]

    def __hash__(self) -> int:
        return hash(self.names)  # hashing every prefix would be slow

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*dict.fromkeys(rule.name for rule in self.rules if rule.name != OTHER), OTHER)
