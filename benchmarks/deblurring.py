"""An image of 128 by 128 pixels with bounds alone, beside SciPy's L-BFGS-B at the same accuracy."""

from functools import partial

from scipy.optimize import Bounds, minimize

import alrel
from benchmarks.timing import report
from models.deblurring import Deblurring


def main() -> None:
    for weight, smoothing in (2e-3, 0.05), (1e-3, 0.01), (1e-2, 1):
        image = Deblurring(128, weight, smoothing)
        solve = partial(minimize, image.objective, image.start, jac=image.gradient, bounds=Bounds(0, 1))
        peer = partial(solve, method="L-BFGS-B", options={"ftol": 0, "gtol": 1e-8})
        for label, products in ("gradients", None), ("Hessian products", image.hessian_product):
            ours = partial(solve, method=alrel.minimize, hessp=products)
            print(f"objectives: {ours().fun:.10f} and {peer().fun:.10f}")
            report(f"smoothing {smoothing}, with {label}", ours, peer, 3)


if __name__ == "__main__":
    main()
