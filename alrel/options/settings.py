"""The constants of the engine's parts. They are no promise to users, but an experiment can vary them."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, dataclass_transform

from alrel.options.declared import Options


@dataclass_transform(frozen_default=True)
class Settings:
    """Each subclass is a frozen dataclass, with a default for every field."""

    default: ClassVar[Self]

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, repr=False)(cls)
        cls.default = cls()  # type: ignore[assignment]

    @classmethod
    def of(cls, options: Options) -> Self:
        return options.settings.get(cls, cls.default)

    @classmethod
    def replaced(cls, options: Options, **changes: Any) -> Options:
        """The options, under which this part has other constants."""
        current: Any = cls.of(options)
        return options.but(settings={**options.settings, cls: replace(current, **changes)})
