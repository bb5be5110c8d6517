"""What the ablation can switch off: by name, a part's settings and the changes that do it."""

import math
from typing import Any

from alrel.inner.newton.barrier import BarrierSettings
from alrel.inner.newton.damping import DampingSettings
from alrel.inner.newton.interior import InteriorSettings
from alrel.inner.newton.line_search import LineSearchSettings
from alrel.inner.newton.mehrotra_start import MehrotraStartSettings
from alrel.inner.newton.primal_dual import PrimalDualSettings
from alrel.inner.newton.restoration import RestorationSettings
from alrel.inner.newton.saddle import SaddleSettings
from alrel.inner.newton.softening import SofteningSettings
from alrel.inner.newton.trust_region import TrustRegionSettings
from alrel.multipliers.penalty import PenaltySettings
from alrel.options.settings import Settings
from alrel.run.checks import CheckSettings
from alrel.run.monitor import MonitorSettings
from alrel.schedule.retries import RetrySettings

MECHANISMS: dict[str, tuple[type[Settings], dict[str, Any]]] = {
    "restoration": (RestorationSettings, {"is_on": False}),
    "softening": (SofteningSettings, {"is_on": False}),
    "barrier raised after a cut step": (BarrierSettings, {"cut_step": 0.0}),
    "barrier held by the dual error": (BarrierSettings, {"residual_share": 0}),
    "barrier lowered after level steps": (BarrierSettings, {"level_steps": math.inf}),
    "a dual step for each bound": (PrimalDualSettings, {"common_steps": math.inf}),
    "damping": (DampingSettings, {"halvings": math.inf}),
    "predictor": (InteriorSettings, {"has_predictor": False}),
    "Mehrotra's start": (MehrotraStartSettings, {"short_step": 0.0}),
    "second-order correction": (LineSearchSettings, {"most_corrections": 0}),
    "chord steps": (LineSearchSettings, {"most_chord_steps": 0}),
    "trust region": (TrustRegionSettings, {"is_on": False}),
    "doubled step": (LineSearchSettings, {"undershoot": math.inf}),
    "saddle escape": (SaddleSettings, {"most_escapes": 0}),
    "harder and softer penalty": (PenaltySettings, {"hard": 0.0, "softens": False, "growing": math.inf}),
    "rescaling": (MonitorSettings, {"scaling_period": math.inf}),
    "polishing": (MonitorSettings, {"polishing_period": 1}),
    "infeasibility check": (CheckSettings, {"checks_infeasibility": False}),
}
for retry in (retries := RetrySettings.default.retries):
    others = tuple(each for each in retries if each is not retry)
    MECHANISMS[f"retry: {retry.description}"] = RetrySettings, {"retries": others}
