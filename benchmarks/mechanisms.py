"""What the ablation can switch off: by name, a function that does nothing when it returns None."""

from alrel.attempts.retries import RETRIES

_NEWTON = "alrel.inner.newton"
MECHANISMS = {
    "restoration": f"{_NEWTON}.restoration:Restoration.begin",
    "recentering": f"{_NEWTON}.restoration:Restoration.recenter",
    "second line search": f"{_NEWTON}.interior.search_augmented_lagrangian",
    "predictor": f"{_NEWTON}.interior.corrected_step",
    "far start": f"{_NEWTON}.interior.move_to_far_start",
    "second-order correction": f"{_NEWTON}.line_search:FilterSearch._correct",
    "unchecked step": f"{_NEWTON}.line_search:FilterSearch._leap",
    "doubled step": f"{_NEWTON}.line_search:FilterSearch._extend",
    "saddle escape": f"{_NEWTON}.saddle:SaddleCheck.escape",
    "rescaling": "alrel.attempts.watch.rescaled",
    "suspicion": "alrel.attempts.suspicion:Suspicion.is_borne_out",
}
RETRIES_BY_NAME = {f"retry: {retry.description}": retry for retry in RETRIES}
