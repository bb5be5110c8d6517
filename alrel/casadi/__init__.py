"""Importing this makes the plugin "alrel" work in `casadi.nlpsol` and in `Opti.solver`."""

from alrel.casadi import plugin
