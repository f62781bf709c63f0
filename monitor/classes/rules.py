"""What a class is: a name, and the rules that put flows in it."""

from dataclasses import dataclass
from functools import cached_property

OTHER = "other"


@dataclass(frozen=True)
class Rule:
    """Matches a flow if every field that is given does. Ports match at either end."""

    name: str
    protos: tuple[int, ...] = ()
    ports: tuple[tuple[int, int], ...] = ()  # inclusive ranges


@dataclass(frozen=True)
class ClassSet:
    """Rules in order: the first that matches wins. Rules may share a name, and the rest is `other`."""

    rules: tuple[Rule, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*dict.fromkeys(rule.name for rule in self.rules if rule.name != OTHER), OTHER)
