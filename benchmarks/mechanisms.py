"""What the ablation can switch off: by name, a part's settings and the changes that do it."""

import math
from typing import Any

from alrel.attempts.retries import RetrySettings
from alrel.driver.checks import CheckSettings
from alrel.driver.monitor import MonitorSettings
from alrel.inner.newton.interior import InteriorSettings
from alrel.inner.newton.line_search import LineSearchSettings
from alrel.inner.newton.mehrotra_start import MehrotraStartSettings
from alrel.inner.newton.restoration import RestorationSettings
from alrel.inner.newton.saddle import SaddleSettings
from alrel.options.settings import Settings

MECHANISMS: dict[str, tuple[type[Settings], dict[str, Any]]] = {
    "restoration": (RestorationSettings, {"is_on": False}),
    "recentering": (RestorationSettings, {"cut_steps": math.inf}),
    "merit line search": (LineSearchSettings, {"has_merit_search": False}),
    "predictor": (InteriorSettings, {"has_predictor": False}),
    "Mehrotra's start": (MehrotraStartSettings, {"short_step": 0.0}),
    "second-order correction": (LineSearchSettings, {"most_corrections": 0}),
    "watchdog": (LineSearchSettings, {"shortened_before_watchdog": math.inf}),
    "doubled step": (LineSearchSettings, {"undershoot": math.inf}),
    "saddle escape": (SaddleSettings, {"most_escapes": 0}),
    "rescaling": (MonitorSettings, {"scaling_period": math.inf}),
    "polishing": (MonitorSettings, {"polishing_period": 1}),
    "infeasibility check": (CheckSettings, {"checks_infeasibility": False}),
}
for retry in (retries := RetrySettings.default.retries):
    others = tuple(each for each in retries if each is not retry)
    MECHANISMS[f"retry: {retry.description}"] = RetrySettings, {"retries": others}
