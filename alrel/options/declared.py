"""Every option, declared once. The help text, `alrel -=` and docs/options.md all come from here."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from alrel.errors import OptionError
from alrel.options.text import read_option_file

DEFAULT_FILE = "ipopt.opt"
# Each inner solver's class, within alrel.inner. It is loaded when chosen, since one of them needs SciPy.
INNER_SOLVERS = {
    "newton": "newton.interior:InteriorNewton",
    "asa": "gradient.asa:Asa",
    "lbfgsb": "gradient.lbfgsb:Lbfgsb",
}
_YES_NO = {"yes": True, "no": False, "true": True, "false": False, "on": True, "off": False, "1": True, "0": False}


class Option(NamedTuple):
    default: Any  # None: the help text says what is chosen instead
    kind: type
    help: str
    choices: tuple[str, ...] = ()
    low: float = -math.inf
    high: float = math.inf
    open_below: bool = False
    open_above: bool = False
    may_be_infinite: bool = False

    def allowed(self) -> str:
        if self.kind is bool or self.choices:
            return ", ".join(self.choices or ("yes", "no"))
        if self.kind is str:
            return "a file name"
        limits = [f"{'>' if self.open_below else '>='} {self.low:g}"] * (self.low > -math.inf)
        limits += [f"{'<' if self.open_above else '<='} {self.high:g}"] * (self.high < math.inf)
        return f"{'an integer' if self.kind is int else 'a number'} {' and '.join(limits)}".strip()

    def shown_default(self) -> str:
        if self.default is None or self.kind is str:
            return self.default or "not set"
        return ("no", "yes")[self.default] if self.kind is bool else f"{self.default:g}"

    def convert(self, name: str, value: Any) -> Any:
        converted: Any = None
        text = str(os.fspath(value) if isinstance(value, os.PathLike) else value).strip()
        if self.kind is bool:
            converted = _YES_NO.get(text.lower())
        elif self.choices:
            word = ("no", "yes")[value] if isinstance(value, bool) else text.lower()
            converted = word if word in self.choices else None
        elif self.kind is str:
            converted = text
        else:
            number = _number(text)
            inside = self.low <= number <= self.high and (self.kind is float or number.is_integer())
            if inside and math.isinf(number) and not self.may_be_infinite:
                raise OptionError(f"option {name} cannot be {value!r}; it must be finite")
            if inside and not (self.open_below and number == self.low or self.open_above and number == self.high):
                converted = self.kind(number)
        if converted is None:
            raise OptionError(f"option {name} cannot be {value!r}; it takes {self.allowed()}")
        return converted


def _number(text: str) -> float:
    try:
        return float(text.lower().replace("d", "e"))  # Ipopt's option files allow Fortran's 1d-8
    except ValueError:
        return math.nan


def _positive(default: float | None, help: str, high: float = math.inf) -> Any:
    return Option(default, float, help, low=0, high=high, open_below=True, open_above=high < math.inf)


def _limit(default: float, help: str, **limits: Any) -> Any:
    """One that infinity switches off."""
    return Option(default, float, help, may_be_infinite=True, **limits)


def _tolerance(default: float, help: str) -> Any:
    return _limit(default, help, low=0, open_below=True)


def _share(default: float | None, help: str) -> Any:
    return Option(default, float, help, low=0, high=1, open_above=True)


def _count(default: int | None, help: str, high: float = math.inf) -> Any:
    return Option(default, int, help, low=0, high=high)


def _choice(default: str | None, choices: str, help: str) -> Any:
    return Option(default, str, help, tuple(choices.split()))


def _other(default: Any, kind: type, help: str, **limits: Any) -> Any:
    return Option(default, kind, help, **limits)


class Options:
    """The options of one solve, checked and converted."""

    settings: Mapping[type, Any] = {}  # those that an experiment has replaced: see settings.py

    # When to stop
    tol: float = _positive(1e-8, "Largest error in the test of optimality.")
    constr_viol_tol: float = _tolerance(1e-4, "Largest absolute violation of a constraint at an optimal point.")
    dual_inf_tol: float = _tolerance(1.0, "Largest absolute dual infeasibility at an optimal point.")
    compl_inf_tol: float = _tolerance(1e-4, "Largest absolute complementarity error at an optimal point.")
    acceptable_tol: float = _positive(1e-6, "Takes the place of tol when the solver can get no further.")
    acceptable_iter: int = _count(15, "Stop after this many acceptable iterates in a row; 0 turns that off.")
    acceptable_constr_viol_tol: float = _tolerance(1e-2, "As constr_viol_tol, at an acceptable point.")
    acceptable_dual_inf_tol: float = _tolerance(1e10, "As dual_inf_tol, at an acceptable point.")
    acceptable_compl_inf_tol: float = _tolerance(1e-2, "As compl_inf_tol, at an acceptable point.")
    acceptable_obj_change_tol: float = _limit(1e20, "Largest relative change of the objective there.", low=0)
    diverging_iterates_tol: float = _tolerance(1e20, "A variable this many times its scale is divergence.")
    max_iter: int = _count(None, "Most iterations in all. For each start, 10,000 under inner=newton, else 1,000,000.")
    max_wall_time: float = _limit(math.inf, "Most seconds on the wall clock.", low=0)
    max_cpu_time: float = _limit(math.inf, "Most seconds of the process's processor time.", low=0)

    # Where to start
    starts: int = _other(1, int, "Return the best optimum from this many starts: yours, and then random ones.", low=1)

    # Input and output
    print_level: int = _count(None, "0 is silent, 3 gives the summary, 5 all. 0 in alrel.solve, else 5.", high=12)
    output_file: str = _other("", str, "Write the log to this file too.")
    file_append: bool = _other(False, bool, "Keep what output_file holds already.")
    print_frequency_iter: int = _other(1, int, "Log only the iterations whose number is a multiple of this.", low=1)
    print_frequency_time: float = _limit(0.0, "Log no iteration within so many seconds of the last one.", low=0)
    suppress_all_output: bool = _other(False, bool, "Write no log, whatever the print levels.")
    file_print_level: int = _count(5, "As print_level, for output_file.", high=12)
    option_file_name: str | None = _other(
        None, str, "Read options from this file; they override all others. The front ends look for ipopt.opt."
    )

    # The model
    nlp_scaling_method: str = _choice(
        "gradient-based",
        "gradient-based user-scaling none equilibration-based",
        "user-scaling reads the suffix scaling_factor. equilibration-based is taken as gradient-based.",
    )
    nlp_lower_bound_inf: float = _limit(-1e19, "A lower bound at or below this is no bound.")
    nlp_upper_bound_inf: float = _limit(1e19, "An upper bound at or above this is no bound.")
    bound_relax_factor: float = _other(
        0.0,
        float,
        "Widen each inequality and bound by this share of its value, or of 1, but by no more than constr_viol_tol.",
        low=0,
    )
    honor_original_bounds: bool = _other(False, bool, "After that, move the result back within the variables' bounds.")
    obj_scaling_factor: float = _other(1.0, float, "Multiplies the objective's scale. A negative one turns the sense.")
    warm_start_init_point: str = _choice(
        "auto", "auto yes no", "auto starts warm if the model brings duals; yes does so even without; no ignores them."
    )
    hessian_approximation: str = _choice(
        "exact", "exact limited-memory", "A model without second derivatives always gets limited-memory."
    )
    limited_memory_max_history: int | None = _count(
        None, "Most steps that the quasi-Newton matrix remembers. 30, or fewer for a very large model."
    )
    gradient_approximation: str = _choice(
        "exact", "exact finite-difference-values", "Whether differences replace the objective's gradient."
    )
    jacobian_approximation: str = _choice(
        "exact", "exact finite-difference-values", "Whether they replace the Jacobian's values. Its pattern is kept."
    )
    findiff_perturbation: float | None = _positive(
        None, "The shortest step of a finite difference, relative to the variable or to 1. Otherwise alrel finds it."
    )
    derivative_test: str = _choice(
        "none",
        "none first-order second-order only-second-order",
        "Before the solve, compare each derivative with a finite difference, near the start.",
    )
    derivative_test_tol: float = _positive(1e-4, "The relative error beyond which that test reports an entry.")
    derivative_test_print_all: bool = _other(False, bool, "List every entry in the log, and not just the worst.")
    point_perturbation_radius: float = _other(
        10.0, float, "The most that this test moves a variable from its start. It moves it by a few percent.", low=0
    )
    objno: int | None = _count(
        None, "Which objective of an .nl file to use, or 0 for none. A file with several needs it.", high=2**29
    )
    relax_integrality: bool = _other(False, bool, "Treat integer variables as continuous, instead of refusing them.")
    convex: bool = _other(False, bool, "Declares the model convex, so that Pyomo's results give an optimum as a bound.")
    reformulate_nonsmooth: bool = _other(True, bool, "Solve abs, max, min and norms through smooth constraints.")
    halt_on_ampl_error: bool = _other(False, bool, "Stop at the first point where the model cannot be evaluated.")
    check_derivatives_for_naninf: bool = _other(
        False, bool, "Stop at the first point between the bounds where a first or second derivative is not finite."
    )

    # The algorithm
    preset: str = _choice("default", "default paper", "paper is section 6 of Eckstein and Silva, to the letter.")
    method: str = _choice(
        "multipliers",
        "multipliers proximal proximal_minimization hybrid_extragradient hybrid_projection exponential cubic",
        "What a subproblem is, and how the next one follows from its solution.",
    )
    criterion: str = _choice(
        None,
        "relative heuristic summable exact absolute shrinking hybrid hybrid_primal bregman",
        "When a subproblem is solved well enough. Each method has its own; that of multipliers is relative.",
    )
    inner: str = _choice(
        None, " ".join(INNER_SOLVERS), "The subproblem solver. newton, but asa for the methods exponential and cubic."
    )
    penalty_rule: str = _choice(
        "algencan", "algencan paper rate fixed curvature curvature_per_row", "How the penalty changes at an update."
    )
    penalty_init: float | None = _positive(
        None, "The first penalty. From 1e6 to 1e16, by the number of constraints, for inner=newton; else 0.1 to 10."
    )
    penalty_growth: float = _other(
        None, float, "The factor of an increase. 100 for inner=newton, else 10.", low=1, open_below=True
    )
    rate: float = _positive(0.1, "The rate of convergence that penalty_rule=rate aims for.", high=1)
    sigma: float = _share(None, "The relative error that a criterion allows. 0.9 for the hybrid criteria, else 0.99.")
    zeta: float | None = _other(None, float, "If set, updates also need condition (46) of Eckstein and Silva.", low=0)
    ergodic: bool = _other(False, bool, "Also return the penalty-weighted average of the outer iterates.")
    mu_init: float = _positive(0.1, "The first barrier parameter of inner=newton.")
    bound_push: float = _positive(1e-2, "How far inner=newton moves the scaled start from its bounds.")
    retry: bool = _other(
        True,
        bool,
        "Give up a first attempt that is slow or fails, and try other starts and means. Under no, it may use all of "
        "max_iter, and only the searches for a verdict follow it.",
    )
    explain: bool = _other(True, bool, "For an infeasible model, look for the closest feasible problem too.")
    repair: bool = _other(True, bool, "For an infeasible model, also look for the fewest bounds that must give way.")
    repairs: int | None = _other(
        None,
        int,
        "How many different repairs to look for. 1, or 3 if the first makes large changes to indexed data.",
        low=1,
        high=10,
    )
    iisfind: bool = _other(False, bool, "Reduce the suffix iis to an irreducible set, by a search for each member.")
    check_solution: bool = _other(True, bool, "Warn of other solutions and redundant constraints. If given, of all.")

    # sIPOPT's
    run_sens: bool = _other(False, bool, "Estimate the solution at the values of the suffixes sens_state_value_*.")
    n_sens_steps: int = _count(1, "How many such estimates there are.", high=1000)
    sens_boundcheck: bool = _other(False, bool, "Where an estimate would pass a bound, let that bound take hold.")
    sens_bound_eps: float = _positive(1e-3, "By so much an estimate may pass a bound unchecked.")
    compute_red_hessian: bool = _other(
        False, bool, "Print the inverse reduced Hessian in the variables that the suffix red_hessian numbers."
    )
    rh_eigendecomp: bool = _other(False, bool, "Print its eigenvalues too.")

    def __init__(self, given: Mapping[str, Any] = {}, like_ipopt: bool = False) -> None:  # noqa: B006
        """`given` may hold text, as from a command line. Options of Ipopt's that have no meaning here are ignored.

        So is an option file that does not exist, if the caller is to behave `like_ipopt`.
        """
        values, self.ignored = _read(given.items())
        if (path := values.get("option_file_name")) and like_ipopt and not os.path.exists(path):
            self.ignored.append(f"option_file_name (there is no file {path})")
        elif path:
            pairs = read_option_file(path)
            from_file, ignored = _read(reversed(pairs))  # in Ipopt's file, the first value of a name holds
            values, self.ignored = values | from_file, self.ignored + ignored[::-1]
        self.given = frozenset(values)
        vars(self).update(_DEFAULTS | _PRESETS[values.get("preset", "default")] | values)
        self._choose_the_rest()

    def but(self, **changes: Any) -> "Options":
        """A copy with changes, which are not checked, and do not count as given."""
        changed = object.__new__(Options)
        vars(changed).update(vars(self), **changes)
        return changed

    @property
    def loosest_tol(self) -> float:
        return max(self.tol, self.acceptable_tol)

    @property
    def asks_for_sipopt(self) -> bool:
        return self.run_sens or self.compute_red_hessian

    @property
    def has_quadratic_kernel(self) -> bool:
        return self.method not in ("exponential", "cubic")

    def _choose_the_rest(self) -> None:
        """But for what the inner solver chooses: see run/parts.py."""
        self.inner = self.inner or ("newton" if self.has_quadratic_kernel else "asa")
        self.criterion = self.criterion or _CRITERION_OF[self.method]
        if self.penalty_rule.startswith("curvature") and self.method != "exponential":
            raise OptionError(f"penalty_rule={self.penalty_rule} needs method=exponential")
        if not self.obj_scaling_factor:
            raise OptionError("option obj_scaling_factor must be finite and not zero")
        if self.sigma is None:
            self.sigma = 0.9 if self.criterion.startswith("hybrid") else 0.99


DECLARED: dict[str, Option] = {name: value for name, value in vars(Options).items() if isinstance(value, Option)}
_DEFAULTS = {name: option.default for name, option in DECLARED.items()}
_PAPER = {
    "tol": 1e-4,
    "inner": "asa",
    "penalty_rule": "paper",
    "reformulate_nonsmooth": False,
    "penalty_init": 5.0,
    "penalty_growth": 5.0,
    "nlp_scaling_method": "none",
    "warm_start_init_point": "no",
    "max_cpu_time": 3600.0,
    "retry": False,
}
_PRESETS: dict[str, dict[str, Any]] = {"default": {}, "paper": _PAPER}
_CRITERION_OF = {
    "multipliers": "relative",
    "proximal": "shrinking",
    "proximal_minimization": "relative",
    "hybrid_extragradient": "hybrid",
    "hybrid_projection": "hybrid",
    "exponential": "bregman",
    "cubic": "bregman",
}
_OTHER_NAMES = {"maxit": "max_iter", "outlev": "print_level"}  # Ipopt's, in AMPL


def canonical_name(name: str) -> str:
    """Pyomo users prefix with OF_ what Ipopt reads only from a file."""
    name = str(name).lower().removeprefix("of_")
    return _OTHER_NAMES.get(name, name)


def with_front_end_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """Like Ipopt, a front end prints its log and reads ipopt.opt from the working folder."""
    defaults = {"print_level": 5, "option_file_name": DEFAULT_FILE if os.path.isfile(DEFAULT_FILE) else None}
    return defaults | {canonical_name(name): value for name, value in given.items() if value is not None}


def is_known(written: str) -> bool:
    """To alrel or to Ipopt, whose restoration phase takes any option after its prefix."""
    from alrel.options.ipopt import IPOPT_OPTIONS, LINEAR_SOLVER_PREFIXES  # start-up time

    name = canonical_name(written).removeprefix("resto.")
    return name in DECLARED or name in IPOPT_OPTIONS or name.startswith(LINEAR_SOLVER_PREFIXES)


def check_option(name: str, value: Any) -> None:
    """By itself, and without reading any file that it names."""
    _read([(name, value)])


def _refuse_if_it_matters(name: str, value: Any) -> None:
    from alrel.options.ipopt import REFUSED  # start-up time

    most, reason = REFUSED.get(name, (math.inf, ""))
    if _number(str(value)) > most:
        raise OptionError(f"option {name} must be at most {most:g}, since alrel {reason}")


def _read(pairs: Iterable[tuple[str, Any]]) -> tuple[dict[str, Any], list[str]]:
    values, ignored = {}, []
    for written, value in pairs:
        name = canonical_name(written)
        if name in DECLARED:
            if value is not None:
                values[name] = DECLARED[name].convert(name, value)
            continue
        if not is_known(name):
            from difflib import get_close_matches  # start-up time

            from alrel.options.ipopt import IPOPT_OPTIONS

            nearest = get_close_matches(name, DECLARED, 1, 0.75)
            nearest = nearest or get_close_matches(name, [*DECLARED, *IPOPT_OPTIONS], 1, 0)
            raise OptionError(f"unknown option {written!r}; did you mean {nearest[0]}?")
        _refuse_if_it_matters(name, value)
        ignored.append(name)
    return values, ignored
