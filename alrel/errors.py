"""What alrel raises. A solve that runs but finds no solution raises nothing: its Result says so."""


class AlrelError(ValueError):
    """Input that alrel cannot work with. It is a ValueError, and the base of the other two errors."""


class OptionError(AlrelError):
    """An unknown option, or a value outside its range."""


class ModelError(AlrelError):
    """A model that cannot be read, or that is not a smooth continuous program."""
