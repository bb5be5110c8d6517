// The vector arithmetic of the barrier of a box, one pass over the bounds for each operation.
//
// The finite bounds form one list. Distances d and bound multipliers z follow it. The barrier is
//
//     B = sum of log(1 + reach / d),   with the derivative   -1 / d + 1 / (d + reach)   in each d.
//
// Close to a bound that is the usual -log d. But the usual barrier has no minimum: it doubles, step after
// step, the distance of a variable that the objective does not care about. This one fades beyond `reach`.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/tuple.h>

#include <cmath>
#include <limits>

#include "arrays.hpp"

namespace alrel {
namespace {

using Vector = Out<double>;

// The longest step, up to `step`, that leaves a positive value at least 1 - fraction of what it is.
double shortened(double step, double value, double change, double fraction) {
    return step * change < -fraction * value ? -fraction * value / change : step;
}

class Barrier {
public:
    Barrier(const In<double> &lower, const In<double> &upper, const In<double> &reach) : size_(lower.size()) {
        const double *limits[] = {lower.data(), checked(upper, size_)}, *reaches = checked(reach, size_);
        for (std::size_t j = 0; j < size_; ++j)
            for (int side : {0, 1})
                if (std::isfinite(limits[side][j])) bounds_.push_back({j, side ? -1.0 : 1.0, limits[side][j], reaches[j]});
    }

    std::size_t count() const { return bounds_.size(); }

    // The distances of a point inside the box, and B there.
    std::tuple<Vector, double> measure(const In<double> &point) const {
        const double *x = checked(point, size_);
        Vector distances = new_array<double>(count());
        for (std::size_t k = 0; k < count(); ++k)
            distances.data()[k] = std::max(bounds_[k].distance(x), 1e-3 * bounds_[k].resolution() + 1e-300);
        return {distances, value(distances.data())};
    }

    // The point after a step, its distances, and B there. Close to a large bound, subtraction loses the
    // distance, so there it is carried along, and the point is only kept from crossing.
    std::tuple<Vector, Vector, double> advance(const In<double> &point, const In<double> &distances, const In<double> &step,
                                               double length) const {
        const double *x = checked(point, size_), *d = checked(distances, count()), *dx = checked(step, size_);
        Vector moved = new_array<double>(size_), new_distances = new_array<double>(count());
        double *y = moved.data(), *new_d = new_distances.data();
        for (std::size_t j = 0; j < size_; ++j) y[j] = x[j] + length * dx[j];
        for (std::size_t k = 0; k < count(); ++k) {
            const Bound &bound = bounds_[k];
            const double measured = bound.distance(y);
            new_d[k] = measured > bound.resolution() ? measured : d[k] + length * bound.sign * dx[bound.variable];
            if (measured < 0) y[bound.variable] = bound.limit;
        }
        return {moved, new_distances, value(new_d)};
    }

    // The gradient of mu B with z in the place of mu / d. With z = mu / d it is that gradient itself.
    Vector force(const In<double> &multipliers, const In<double> &distances, double mu) const {
        const double *z = checked(multipliers, count()), *d = checked(distances, count());
        return by_variable([&](std::size_t k) { return bounds_[k].sign * (mu / (d[k] + bounds_[k].reach) - z[k]); });
    }

    // The gradient of mu B, and the diagonal Sigma = z / d that stands for its Hessian.
    std::tuple<Vector, Vector> linearize(const In<double> &multipliers, const In<double> &distances, double mu) const {
        const double *z = checked(multipliers, count()), *d = checked(distances, count());
        return {by_variable([&](std::size_t k) { return -bounds_[k].sign * mu * bounds_[k].reach / (d[k] * (d[k] + bounds_[k].reach)); }),
                by_variable([&](std::size_t k) { return z[k] / d[k]; })};
    }

    // The fraction-to-the-boundary rule, and the largest change of a distance relative to itself in a full step.
    std::tuple<double, double> longest_step(const In<double> &distances, const In<double> &step, double fraction) const {
        const double *d = checked(distances, count()), *dx = checked(step, size_);
        double length = 1, change = 0;
        for (std::size_t k = 0; k < count(); ++k) {
            const double dd = bounds_[k].sign * dx[bounds_[k].variable];
            length = shortened(length, d[k], dd, fraction);
            if (std::fabs(dd) > change * d[k]) change = std::fabs(dd) / d[k];
        }
        return {length, change};
    }

    // For the step to z d = 0: how far d and z can each go, and the mean of z d before and after.
    std::tuple<double, double, double, double> predict(const In<double> &multipliers, const In<double> &distances,
                                                       const In<double> &step) const {
        const double *z = checked(multipliers, count()), *d = checked(distances, count()), *dx = checked(step, size_);
        double primal = 1, dual = 1, products = 0, first = 0, second = 0;
        for (std::size_t k = 0; k < count(); ++k) {
            const double change = bounds_[k].sign * dx[bounds_[k].variable] / d[k], product = z[k] * d[k];
            primal = shortened(primal, 1, change, 1), dual = shortened(dual, 1, -1 - change, 1);
            products += product, first += product * change, second += product * change * change;
        }
        const double reached = products + primal * first - dual * (products + first) - primal * dual * (first + second);
        return {primal, dual, products / count(), std::max(reached, 0.0) / count()};
    }

    // What that step leaves out, the product of the changes in d and z, times -share. And what aiming at mu plus
    // these corrections adds to the gradient.
    std::tuple<Vector, Vector> corrections(const In<double> &multipliers, const In<double> &distances, const In<double> &step,
                                           double share) const {
        const double *z = checked(multipliers, count()), *d = checked(distances, count()), *dx = checked(step, size_);
        Vector result = new_array<double>(count());
        double *added = result.data();
        for (std::size_t k = 0; k < count(); ++k) {
            const double dd = bounds_[k].sign * dx[bounds_[k].variable];
            added[k] = share * dd * z[k] * (1 + dd / d[k]);
        }
        return {result, by_variable([&](std::size_t k) { return -bounds_[k].sign * added[k] / d[k]; })};
    }

    // Newton's step on z d = mu + corrections, under the same rule. The result stays within a factor `spread` of mu / new d.
    Vector move_multipliers(const In<double> &multipliers, const In<double> &distances, const In<double> &step,
                            const In<double> &new_distances, double mu, double fraction, double spread,
                            const std::optional<In<double>> &corrections) const {
        const double *added = corrections ? checked(*corrections, count()) : nullptr;
        const double *z = checked(multipliers, count()), *d = checked(distances, count()), *dx = checked(step, size_);
        const double *new_d = checked(new_distances, count());
        Vector result = new_array<double>(count());
        double *dz = result.data(), length = 1;
        for (std::size_t k = 0; k < count(); ++k) {
            dz[k] = (mu + (added ? added[k] : 0.0) - z[k] * bounds_[k].sign * dx[bounds_[k].variable]) / d[k] - z[k];
            length = shortened(length, z[k], dz[k], fraction);
        }
        for (std::size_t k = 0; k < count(); ++k) {
            const double central = mu / new_d[k];
            dz[k] = std::min(std::max(z[k] + length * dz[k], central * (1 / spread)), central * spread);
        }
        return result;
    }

private:
    struct Bound {
        std::size_t variable;
        double sign, limit, reach;
        double distance(const double *x) const { return sign * (x[variable] - limit); }
        double resolution() const { return 1e3 * std::numeric_limits<double>::epsilon() * std::fabs(limit); }
    };

    // Factors are multiplied up while that is safe, since a logarithm costs many multiplications.
    double value(const double *d) const {
        double sum = 0, product = 1;
        for (std::size_t k = 0; k < count(); ++k) {
            product *= d[k] > 0 ? 1 + bounds_[k].reach / d[k] : std::numeric_limits<double>::infinity();
            if (!(product < 1e150)) sum += std::log(product), product = 1;
        }
        return sum + std::log(product);
    }

    template <class Term> Vector by_variable(Term term) const {
        Vector sums = new_array<double>(size_);
        for (std::size_t k = 0; k < count(); ++k) sums.data()[bounds_[k].variable] += term(k);
        return sums;
    }

    std::size_t size_;
    std::vector<Bound> bounds_;
};

}  // namespace

void bind_barrier(nb::module_ &module) {
    nb::class_<Barrier>(module, "Barrier")
        .def(nb::init<const In<double> &, const In<double> &, const In<double> &>())
        .def_prop_ro("count", &Barrier::count)
        .def("measure", &Barrier::measure)
        .def("advance", &Barrier::advance)
        .def("force", &Barrier::force)
        .def("linearize", &Barrier::linearize)
        .def("longest_step", &Barrier::longest_step)
        .def("predict", &Barrier::predict)
        .def("corrections", &Barrier::corrections)
        .def("move_multipliers", &Barrier::move_multipliers, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
             nb::arg().none());
}

}  // namespace alrel
