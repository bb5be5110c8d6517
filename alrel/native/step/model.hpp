// The native half of a ScaledProblem: evaluates a Source in a Frame's order and in given scales.
// tests/step/twins.py defines each call in NumPy.
#pragma once

#include "frame.hpp"
#include "source.hpp"

namespace alrel {

struct Point {
    Vector x, constraints, gradient, jacobian;
    double objective = 0, original_objective = 0;
    bool is_finite = true;  // the values
    nb::object assessment = nb::none();
};

// The constants of scaling/feasibility.py.
struct FeasibilitySettings {
    double rounding, least_magnitude, most_noise, constant_share, lost_in_rounding, small_variable, nearly_met, largest_size;
};

struct Assessment {
    Vector magnitudes, terms, noise;
    double violation, violation_norm, original_violation;  // the constraints' violation: scaled, in both norms, and in the user's units
    double scaled_violation, strict_violation;
    bool is_lost_in_rounding;
    double largest_x, largest_slope, steepest, objective_terms;  // the last two: the gradient times the units, and the magnitudes
};

class Model {
public:
    // `lower` and `upper` are the user's, of all variables. Everything else is scaled, and in the frame's order.
    Model(Frame &frame, Source &source, nb::object counts, nb::object times, double objective_weight, Vector columns, Vector constraint_scales,
          Vector lower, Vector upper, Vector constraint_lower, Vector constraint_upper, double objective_unit, Vector units, Vector constraint_units);

    Point evaluate(const Vector &x);
    bool differentiate(Point &point);  // false if a derivative is not finite
    Vector hessian(const Vector &x, const Vector &multipliers);
    Point convert(const Point &point, const Model &source);

    Vector lagrangian_gradient(const Point &point, const Vector &multipliers);
    Assessment assess(const Point &point, const FeasibilitySettings &settings, const Vector &measured_noise);  // which may be none

    Frame &frame;
    const std::size_t n, m;
    const Vector constraint_lower, constraint_upper;
    bool needs_objective = true;

private:
    const double *whole_x(const double *x);
    template <class Work> void metered(nb::handle counter, Work work);

    Source &source_;
    nb::object counts_, times_;
    double objective_weight_, objective_unit_;
    Vector columns_, constraint_scales_, lower_, upper_, units_, constraint_units_;
    bool scales_columns_, scales_rows_;
};

}  // namespace alrel
