// The vectors of an interior step, and the fused calls on them. inner/newton/primal_dual.py has the notation, and
// tests/step/twins.py defines each call in NumPy.
//
// The finite bounds of x and of the slacks form one list. Distances d and bound multipliers z follow it. The barrier is
//
//     B = sum of log(1 + reach / d) + log(1 + d / reach) / 2,   with the derivative   -1 / d + 3 / 2 / (d + reach).
//
// Close to a bound that is the usual -log d. But the usual barrier has no minimum: it doubles, step after
// step, the distance of a variable that the objective does not care about. This one is least at d = 2 reach.
#pragma once

#include <tuple>

#include "model.hpp"

namespace alrel {

struct InteriorPoint {
    nb::object point;
    Vector primal, distances, multipliers, r, t, e;
    double barrier, value, phi;  // phi = value + mu barrier
    double theta, violation;     // |e| and |r|, summed
    double largest_r, constraint_error, violation_cost, multiplier_sum;
};

struct Direction {
    Vector primal, multipliers, changes;  // the last: of each distance, relative to itself
    Vector gradient, e, corrections;      // of its right side. The last are added to mu in each bound's product.
    double max_length, distance_change, size, relative_size;
    double objective_slope, barrier_slope, constraint_slope;
};

class Workspace {
public:
    // The bounds are those of x and then of the slacks.
    Workspace(Model &model, const In<int> &inequalities, const Vector &lower, const Vector &upper);

    void set_subproblem(const Vector &multipliers, double penalty, const Vector &center, double proximal_weight);

    // A current at a point inside the box. Close to a large bound, subtraction loses a distance, so there `carried` holds.
    InteriorPoint place(nb::object point, const Vector &primal, const Vector &carried, const Vector &multipliers);
    InteriorPoint reassess(const InteriorPoint &old, const Vector &multipliers);

    // All the following start from `current`.
    void measure();
    std::tuple<Vector, Vector> diagonals(double delta, double damping);
    Vector right_side(const Vector &gradient_part, double weight, const Vector &e, const Vector &corrections);
    Vector corrected_right_side(const Direction &direction, const InteriorPoint &reached, double length);
    Direction direction(const Vector &solution, double fraction);
    Direction along(const Vector &primal, const Vector &multipliers, double fraction);
    std::tuple<double, double, double, double> predict(const Direction &direction) const;
    Vector corrections(const Direction &predictor, double share);
    InteriorPoint trial(const Direction &direction, double length);
    void move(nb::object next, const Direction &direction, double share, double fraction, double floor, double spread);

    std::size_t bound_count() const { return variable_.size(); }

    nb::object current = nb::none();
    double mu = 0;
    Vector reach;  // of each finite bound
    Vector noise;  // if there is one: up to this, an entry of r counts as zero
    Vector z, lagrangian_gradient, gradient, y;
    double largest_y = 0, z_sum = 0, least_product = 0, largest_product = 0;

private:
    const InteriorPoint &here() const { return nb::cast<const InteriorPoint &>(current); }
    void measure_distances(double *primal, const double *old, const double *changes, double length, InteriorPoint &result);
    void complete(InteriorPoint &result);
    void describe(Direction &direction, double fraction);

    Model &model_;
    Pool &pool_;
    const std::size_t n_, m_;
    const std::vector<int> inequalities_;
    const std::size_t size_;
    std::vector<int> variable_;
    std::vector<double> sign_, bound_, per_bound_;
    Vector p_, center_;
    Vector last_gradient_, last_e_, last_corrections_;  // of the last right side
    double penalty_ = 1, proximal_weight_ = 0;
    // The gradient of B; z / d by variable; and for each slack, the inverse of its diagonal and its right side.
    std::vector<double> barrier_gradient_, sigma_, slack_inverse_, slack_right_side_;
};

}  // namespace alrel
