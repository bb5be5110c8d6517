"""The constants of the engine's parts. They are no promise to users, but an experiment can vary them."""

from dataclasses import FrozenInstanceError, dataclass, fields, replace
from typing import Any, ClassVar, Self, dataclass_transform

from alrel.options.declared import Options


@dataclass_transform(frozen_default=True)
class Settings:
    """Each subclass is a frozen dataclass, with a default for every field."""

    default: ClassVar[Self]

    def __init_subclass__(cls) -> None:
        # Generated methods and docstrings would add a tenth to the executable's start-up, so the methods are inherited.
        cls.__doc__ = cls.__doc__ or cls.__name__
        dataclass(init=False, eq=False, repr=False)(cls)
        cls.default = cls()  # type: ignore[assignment]

    def __init__(self, **changes: Any) -> None:
        defaults = {field.name: field.default for field in fields(self)}  # type: ignore[arg-type]
        if unknown := changes.keys() - defaults.keys():
            raise TypeError(f"{type(self).__name__} has no constant {min(unknown)}")
        for name, value in (defaults | changes).items():
            object.__setattr__(self, name, value)

    def __setattr__(self, name: str, _: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    @classmethod
    def of(cls, options: Options) -> Self:
        return options.settings.get(cls, cls.default)

    @classmethod
    def replaced(cls, options: Options, **changes: Any) -> Options:
        """The options, under which this part has other constants."""
        current: Any = cls.of(options)
        return options.but(settings={**options.settings, cls: replace(current, **changes)})
