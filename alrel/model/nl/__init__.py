"""Models in AMPL's .nl format: a thin face over the C++ reader and evaluator."""
