"""The options: their declarations, their text form, and those of Ipopt."""

from alrel.options.declared import DECLARED, Options
from alrel.options.settings import Settings
