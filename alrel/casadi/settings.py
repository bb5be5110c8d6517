"""Sorts the options of `nlpsol` into CasADi's own and the solver's."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from alrel.casadi.errors import CasadiError
from alrel.options.declared import Options, with_front_end_defaults

PLUGINS = "ipopt", "alrel"  # an option under the later name wins
FOR_FUNCTIONS = "jit", "compiler", "jit_options"  # these reach CasADi's own derivatives, where those are used
# Those of CasADi 3.8 that steer its own derivatives, Ipopt's interface or debugging, or ask for what alrel does anyway
WITHOUT_EFFECT = frozenset(
    """
    ad_weight ad_weight_sp always_inline bound_consistency cache calc_f calc_g calc_lam_x calc_multipliers
    clip_inactive_lam codegen_options common_options con_integer_md con_numeric_md con_string_md convexify_margin
    convexify_strategy custom_jacobian der_options derivative_of dump dump_dir dump_format dump_in dump_out enable_fd
    enable_forward enable_jacobian enable_reverse equality external_transform fd_method fd_options forward_options
    gather_stats grad_f hess_lag ignore_check_vec inactive_lam_strategy inactive_lam_value inputs_check is_diff_in
    is_diff_out jac_g jac_penalty jacobian_options jit_cleanup jit_name jit_serialize jit_temp_suffix max_io
    max_iter_eig max_num_dir min_lam monitor never_inline no_nlp_grad nonlinear_variables oracle_options
    pass_nonlinear_variables post_expand post_expand_options postpone_expand print_canonical print_in print_out
    record_time regularity_check reverse_options sens_force_equality sens_linsol sens_linsol_options show_eval_warnings
    specific_options user_data var_integer_md var_numeric_md var_string_md verbose verbose_init warn_initial_bounds
    """.split()  # noqa: SIM905
)


class Settings(NamedTuple):
    """CasADi's options that have an effect, under their own names and with their defaults."""

    given: dict[str, Any]
    solver: Options
    for_functions: dict[str, Any]
    expand: bool = False
    error_on_fail: bool = False
    print_time: bool = True
    calc_lam_p: bool = True
    detect_simple_bounds: bool = False
    iteration_callback: Any = None
    iteration_callback_step: int = 1
    iteration_callback_ignore_errors: bool = False


def settings_from(given: Mapping[str, Any]) -> Settings:
    own: dict[str, Any] = {}
    by_plugin: dict[str, dict[str, Any]] = {plugin: {} for plugin in PLUGINS}
    for name, value in given.items():
        first, dot, rest = name.partition(".")
        if first not in PLUGINS:
            own[name] = value
        elif dot or isinstance(value, Mapping):
            by_plugin[first] |= {rest: value} if dot else value
        else:
            raise CasadiError(f"the option {name} must be a dictionary")
    if any(own.pop("discrete", ())):
        raise CasadiError("alrel solves continuous models, but the option discrete marks some variables as integers")
    values = {"halt_on_ampl_error": True} if own.pop("eval_errors_fatal", False) else {}
    for plugin in PLUGINS:
        values |= by_plugin[plugin]
    for_functions = {name: own.pop(name) for name in FOR_FUNCTIONS if name in own}
    own = {name: value for name, value in own.items() if name.partition(".")[0] not in WITHOUT_EFFECT}
    if unknown := [name for name in own if name not in Settings._field_defaults]:
        raise CasadiError(f"Unknown option: {unknown[0]}. The solver's own go under 'alrel' or 'ipopt'.")
    return Settings(dict(given), Options(with_front_end_defaults(values), like_ipopt=True), for_functions, **own)
