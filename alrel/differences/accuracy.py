"""What is known of the errors of finite differences."""

from typing import NamedTuple

from alrel.runtime.arrays import Vector


class Accuracy(NamedTuple):
    """Describes the errors of derivatives that are finite differences. All entries are zero for an exact one."""

    errors: Vector
    avoidable: Vector  # the part that better steps would not have, times the factor by which it may mislead
    changes: Vector  # of each over its step. Where the error is not far smaller, the function is flat or noisy.
