"""Says how many digits a noisy model has, and how to get more."""

import sys

import numpy as np

from alrel.findings.diagnosis import MOST_RECORDED
from alrel.model.noise import Noise
from alrel.model.problem import Problem
from alrel.result import Finding

FOR_JAX = 'JAX computes in single precision, unless the program begins with jax.config.update("jax_enable_x64", True).'
FOR_SINGLE = "It seems to compute in single precision. For more, use float64 throughout."
FOR_OTHERS = "For more, pass its inputs and outputs unrounded, and tighten the tolerances of any solver inside it."


def noise_finding(model: Problem, noise: Noise, is_solved: bool) -> Finding:
    """The components are the noisy functions, and the numbers their errors."""
    errors = np.roll(noise.errors, -1)  # with the objective last
    noisiest = [int(each) for each in np.argsort(-errors, kind="stable")[:MOST_RECORDED] if errors[each]]
    digits = f"The model has about {noise.digits} digit{'s' * (noise.digits != 1)}"
    verdict = (
        ", and this point is as good as those allow." if is_solved else ", which may be too few to find a minimum."
    )
    advice = FOR_OTHERS
    if noise.is_single_precision:
        advice = FOR_JAX if "jax" in sys.modules else FOR_SINGLE
    names = [model.function_name(each) for each in noisiest]
    return Finding("noise", names, errors[noisiest].tolist(), f"{digits}{verdict} {advice}")
