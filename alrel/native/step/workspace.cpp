#include "workspace.hpp"

#include "../loops.hpp"

namespace alrel {
namespace {

// Below this, a distance from the bound is mostly rounding.
ALREL_INLINE double resolution(double bound) { return 1e3 * std::numeric_limits<double>::epsilon() * std::fabs(bound); }

// The longest step, up to 1, that leaves positive values at least 1 - fraction of what they are.
template <class Change> ALREL_INLINE double longest_step(std::size_t count, double fraction, Change relative_change) {
    const double fall = largest_of(count, [=](std::size_t k) { return at_most(relative_change(k), 0.0); });
    return fall > fraction ? fraction / fall : 1.0;
}

// Factors are multiplied up while that is safe, since a logarithm costs many multiplications.
double sum_of_logarithms(const double *factors, std::size_t count) {
    double sum = 0, product = 1;
    for (std::size_t k = 0; k < count; ++k)
        if (!((product *= factors[k]) < 1e150)) sum += std::log(product), product = 1;
    return sum + std::log(product);
}

}  // namespace

Workspace::Workspace(Model &model, const In<int> &inequalities, const Vector &lower, const Vector &upper)
    : model_(model), pool_(model.frame.pool), n_(model.n), m_(model.m), inequalities_(indices_below(m_, inequalities)),
      size_(n_ + inequalities_.size()), barrier_gradient_(size_), sigma_(size_), slack_inverse_(size_ - n_), slack_right_side_(size_ - n_) {
    const double *bounds[] = {lower.of_size(size_), upper.of_size(size_)};
    for (std::size_t j = 0; j < size_; ++j)
        for (int side : {0, 1})
            if (std::isfinite(bounds[side][j])) {
                variable_.push_back(static_cast<int>(j)), sign_.push_back(side ? -1 : 1);
                bound_.push_back(bounds[side][j]);
            }
    per_bound_.resize(bound_count());
}

void Workspace::set_subproblem(const Vector &multipliers, double penalty, const Vector &center, double proximal_weight) {
    multipliers.of_size(m_), center.of_size(n_);
    p_ = multipliers, penalty_ = penalty, center_ = center, proximal_weight_ = proximal_weight;
}

// Without `old`, a distance that rounding has swallowed gets a small positive value. The point is kept from crossing.
void Workspace::measure_distances(double *primal, const double *old, const double *changes, double length, InteriorPoint &result) {
    const std::size_t bounds = bound_count();
    double *d = result.distances.data, *factors = per_bound_.data();
    const double *reaches = reach.of_size(bounds);
    for (std::size_t k = 0; k < bounds; ++k) {
        const double bound = bound_[k];
        d[k] = sign_[k] * (primal[variable_[k]] - bound);
        if (d[k] > resolution(bound)) continue;
        if (d[k] < 0) primal[variable_[k]] = bound;
        d[k] = !old ? at_least(d[k], 1e-3 * resolution(bound) + 1e-300) : changes ? old[k] + length * old[k] * changes[k] : old[k];
        if (changes && d[k] <= resolution(bound)) primal[variable_[k]] = bound + sign_[k] * d[k];  // or rounding would leave it behind
    }
    vectorized([&] {
        for (std::size_t k = 0; k < bounds; ++k) factors[k] = (1 + reaches[k] / at_least(d[k], 0.0)) * std::sqrt(1 + d[k] / reaches[k]);
    });
    result.barrier = sum_of_logarithms(factors, bounds);
}

// From the point, the slacks and the multipliers: all that depends on the subproblem.
void Workspace::complete(InteriorPoint &result) {
    const Point &point = nb::cast<const Point &>(result.point);
    const double *values = point.constraints.of_size(m_), *x = point.x.of_size(n_), *multipliers = result.multipliers.of_size(m_), *p = p_.of_size(m_);
    const double *slacks = result.primal.data + n_, *bounds = model_.constraint_lower.data, *center = center_.data, per_penalty = 1 / penalty_;
    result.r = pool_.take(m_), result.t = pool_.take(m_), result.e = pool_.take(m_);
    double *r = result.r.data, *t = result.t.data, *e = result.e.data;
    const double *upper = model_.constraint_upper.data, *least = noise ? noise.of_size(m_) : nullptr;
    const std::size_t m = m_;
    Unlocked unlocked(size_ + m);
    vectorized([&] {
        for (std::size_t i = 0; i < m; ++i) r[i] = values[i] - bounds[i];
        for (std::size_t s = 0; s < inequalities_.size(); ++s) r[inequalities_[s]] = values[inequalities_[s]] - slacks[s];
        if (least) for (std::size_t i = 0; i < m; ++i) r[i] = std::fabs(r[i]) <= least[i] ? 0.0 : r[i];
        for (std::size_t i = 0; i < m; ++i) t[i] = (multipliers[i] - p[i]) * per_penalty;
        for (std::size_t i = 0; i < m; ++i) e[i] = r[i] - t[i];
        result.value = point.objective + sum_of(m, [=](std::size_t i) { return t[i] * (p[i] + multipliers[i]); }) / 2;
        if (proximal_weight_) result.value += proximal_weight_ / 2 * sum_of(n_, [=](std::size_t j) { return (x[j] - center[j]) * (x[j] - center[j]); });
        result.theta = sum_of(m, [=](std::size_t i) { return std::fabs(e[i]); });
        result.violation = sum_of(m, [=](std::size_t i) { return std::fabs(r[i]); });
        result.multiplier_sum = sum_of(m, [=](std::size_t i) { return std::fabs(multipliers[i]); });
        result.largest_r = largest(r, m);
        result.violation_cost = largest_of(m, [=](std::size_t i) { return multipliers[i] * r[i]; });
        result.constraint_error = largest_of(m, [=](std::size_t i) {
            const double size = at_least(std::fabs(values[i]), 1.0);
            return e[i] / (bounds[i] < upper[i] ? size : 1.0);
        });
    });
    result.phi = result.value + mu * result.barrier;
}

InteriorPoint Workspace::place(nb::object point, const Vector &primal, const Vector &carried, const Vector &multipliers) {
    InteriorPoint result{};
    result.point = point, result.multipliers = multipliers, result.primal = pool_.take(size_), result.distances = pool_.take(bound_count());
    std::copy_n(primal.of_size(size_), size_, result.primal.data);
    measure_distances(result.primal.data, carried ? carried.of_size(bound_count()) : nullptr, nullptr, 0, result);
    complete(result);
    return result;
}

InteriorPoint Workspace::reassess(const InteriorPoint &old, const Vector &multipliers) {
    old.primal.of_size(size_), old.distances.of_size(bound_count());
    InteriorPoint result = old;
    result.multipliers = multipliers;
    complete(result);
    return result;
}

InteriorPoint Workspace::trial(const Direction &direction, double length) {
    const InteriorPoint &old = here();
    const double *from = old.primal.of_size(size_), *step = direction.primal.of_size(size_), *d = old.distances.of_size(bound_count());
    const double *multipliers = old.multipliers.data, *multiplier_step = direction.multipliers.of_size(m_), *changes = direction.changes.of_size(bound_count());
    InteriorPoint result{};
    result.primal = pool_.take(size_), result.distances = pool_.take(bound_count()), result.multipliers = pool_.take(m_);
    const Vector x = size_ == n_ ? result.primal : pool_.take(n_);
    double *primal = result.primal.data, *moved = result.multipliers.data;
    {
        Unlocked unlocked(size_ + m_);
        vectorized([&] {
            for (std::size_t j = 0, size = size_; j < size; ++j) primal[j] = from[j] + length * step[j];
            for (std::size_t i = 0, m = m_; i < m; ++i) moved[i] = multipliers[i] + length * multiplier_step[i];
        });
        measure_distances(primal, d, changes, length, result);
        if (size_ != n_) std::copy_n(primal, n_, x.data);
    }
    result.point = nb::cast(model_.evaluate(x));
    complete(result);
    return result;
}

void Workspace::measure() {
    const InteriorPoint &now = here();
    const Point &point = nb::cast<const Point &>(now.point);
    const std::size_t bounds = bound_count(), size = size_;
    const double *d = now.distances.of_size(bounds), *bound_multipliers = z.of_size(bounds), *reaches = reach.of_size(bounds), *multipliers = now.multipliers.data;
    lagrangian_gradient = gradient = y = {};
    lagrangian_gradient = model_.lagrangian_gradient(point, now.multipliers);
    gradient = size == n_ && !proximal_weight_ ? lagrangian_gradient : pool_.take(size);
    y = pool_.take(size);
    double *g = gradient.data, *residual = y.data, *inverse = per_bound_.data();
    Unlocked unlocked(size + bounds);
    if (g != lagrangian_gradient.data)
        for (std::size_t j = 0; j < n_; ++j) g[j] = lagrangian_gradient.data[j] + (proximal_weight_ ? proximal_weight_ * (point.x.data[j] - center_.data[j]) : 0.0);
    for (std::size_t s = 0; s < inequalities_.size(); ++s) g[n_ + s] = -multipliers[inequalities_[s]];
    std::copy_n(g, size, residual);
    std::fill(barrier_gradient_.begin(), barrier_gradient_.end(), 0.0), std::fill(sigma_.begin(), sigma_.end(), 0.0);
    vectorized([&] {
        for (std::size_t k = 0; k < bounds; ++k) inverse[k] = 1.5 / (d[k] + reaches[k]);
        for (std::size_t k = 0; k < bounds; ++k) {
            const double per_distance = 1 / d[k];
            residual[variable_[k]] += sign_[k] * (mu * inverse[k] - bound_multipliers[k]);
            barrier_gradient_[variable_[k]] += sign_[k] * (inverse[k] - per_distance);
            sigma_[variable_[k]] += bound_multipliers[k] * per_distance;
        }
        largest_y = largest(residual, size);
        z_sum = sum_of(bounds, [=](std::size_t k) { return bound_multipliers[k]; });
        const double most = largest_product = largest_of(bounds, [=](std::size_t k) { return bound_multipliers[k] * d[k]; });
        least_product = most - largest_of(bounds, [=](std::size_t k) { return most - bound_multipliers[k] * d[k]; });
    });
}

std::tuple<Vector, Vector> Workspace::diagonals(double delta, double damping) {
    const double *x = here().primal.of_size(size_), added = delta + proximal_weight_;
    const Vector primal = pool_.take(n_), dual = pool_.take(m_);
    {
        Unlocked unlocked(size_ + m_);
        for (std::size_t j = 0; j < n_; ++j) primal.data[j] = sigma_[j] + added;
        for (std::size_t j = 0; j < (damping ? n_ : 0); ++j) primal.data[j] += damping / at_least(x[j] * x[j], 1.0);
        std::fill_n(dual.data, m_, 1 / penalty_);
        for (std::size_t s = 0; s < inequalities_.size(); ++s) dual.data[inequalities_[s]] += slack_inverse_[s] = 1 / at_least(sigma_[n_ + s], 1e-300);
    }
    return {primal, dual};
}

// For the step that cancels e, and this gradient with those of `weight` times the barrier and of the corrections.
Vector Workspace::right_side(const Vector &gradient_part, double weight, const Vector &e, const Vector &added) {
    const double *given = gradient_part.of_size(size_), *errors = e.of_size(m_), *d = here().distances.of_size(bound_count());
    const double *corrections = added ? added.of_size(bound_count()) : nullptr;
    const Vector result = pool_.take(n_ + m_);
    double *side = result.data;
    last_gradient_ = gradient_part, last_e_ = e, last_corrections_ = added;
    {
        Unlocked unlocked(size_ + m_);
        for (std::size_t j = 0; j < n_; ++j) side[j] = -(given[j] + weight * barrier_gradient_[j]);
        for (std::size_t j = n_; j < size_; ++j) slack_right_side_[j - n_] = -(given[j] + weight * barrier_gradient_[j]);
        for (std::size_t k = 0; k < (corrections ? bound_count() : 0); ++k) {
            const std::size_t j = variable_[k];
            (j < n_ ? side[j] : slack_right_side_[j - n_]) += sign_[k] * corrections[k] / d[k];
        }
        for (std::size_t i = 0; i < m_; ++i) side[n_ + i] = -errors[i];
        for (std::size_t s = 0; s < inequalities_.size(); ++s) side[n_ + inequalities_[s]] += slack_right_side_[s] * slack_inverse_[s];
    }
    return result;
}

// That of the direction, plus the terms of higher order that a step of this length along it has shown.
Vector Workspace::corrected_right_side(const Direction &direction, const InteriorPoint &reached, double length) {
    const InteriorPoint &now = here();
    const std::size_t bounds = bound_count();
    const Point &point = nb::cast<const Point &>(reached.point);
    const Vector gradient_there = model_.lagrangian_gradient(point, reached.multipliers);
    const Vector g = pool_.take(size_), e = pool_.take(m_), corrections = pool_.take(bounds);
    const double *used = direction.gradient.of_size(size_), *used_e = direction.e.of_size(m_), *old = gradient.of_size(size_), *new_e = reached.e.of_size(m_);
    const double *step = direction.primal.of_size(size_), *multiplier_step = direction.multipliers.of_size(m_), *changes = direction.changes.of_size(bounds);
    const double *added = direction.corrections ? direction.corrections.of_size(bounds) : nullptr, *d = now.distances.of_size(bounds), *new_d = reached.distances.of_size(bounds);
    const double *bound_multipliers = z.of_size(bounds), *plain = lagrangian_gradient.of_size(n_), *reaches = reach.of_size(bounds), per_length = 1 / length;
    {
        Unlocked unlocked(size_ + m_);
        for (std::size_t j = 0; j < n_; ++j) g.data[j] = used[j] + old[j] + (gradient_there.data[j] - plain[j]) * per_length + proximal_weight_ * step[j];
        for (std::size_t s = 0; s < inequalities_.size(); ++s) g.data[n_ + s] = used[n_ + s] + old[n_ + s] - multiplier_step[inequalities_[s]];
        for (std::size_t i = 0; i < m_; ++i) e.data[i] = used_e[i] + now.e.data[i] + (new_e[i] - now.e.data[i]) * per_length;
        for (std::size_t k = 0; k < bounds; ++k) {
            const double next_z = (mu + (added ? added[k] : 0.0)) / d[k] - bound_multipliers[k] * changes[k];
            const double pull = 1.5 * mu / (d[k] + reaches[k]), new_pull = 1.5 * mu / (new_d[k] + reaches[k]);
            g.data[variable_[k]] += sign_[k] * (pull + (new_pull - pull) * per_length - next_z);
            corrections.data[k] = -changes[k] * d[k] * at_least(length * (next_z - bound_multipliers[k]), -bound_multipliers[k]);
        }
    }
    return right_side(g, mu, e, corrections);
}

// From the solution for the last right side.
Direction Workspace::direction(const Vector &solution, double fraction) {
    const double *given = solution.of_size(n_ + m_);
    Direction result{};
    result.gradient = last_gradient_, result.e = last_e_, result.corrections = last_corrections_;
    result.primal = pool_.take(size_), result.multipliers = pool_.take(m_);
    std::copy_n(given, n_, result.primal.data), std::copy_n(given + n_, m_, result.multipliers.data);
    for (std::size_t s = 0; s < inequalities_.size(); ++s) result.primal.data[n_ + s] = (given[n_ + inequalities_[s]] + slack_right_side_[s]) * slack_inverse_[s];
    describe(result, fraction);
    return result;
}

Direction Workspace::along(const Vector &primal, const Vector &multipliers, double fraction) {
    Direction result{};
    result.primal = primal, result.multipliers = multipliers;
    describe(result, fraction);
    return result;
}

void Workspace::describe(Direction &result, double fraction) {
    const InteriorPoint &now = here();
    const std::size_t bounds = bound_count(), size = size_;
    const double *step = result.primal.of_size(size), *multiplier_step = result.multipliers.of_size(m_), *d = now.distances.of_size(bounds);
    const double *g = nb::cast<const Point &>(now.point).gradient.of_size(n_), *primal = now.primal.of_size(size), *center = center_.of_size(n_);
    result.changes = pool_.take(bounds);
    double *changes = result.changes.data;
    Unlocked unlocked(size + m_);
    vectorized([&] {
        for (std::size_t k = 0; k < bounds; ++k) changes[k] = sign_[k] * step[variable_[k]];
        for (std::size_t k = 0; k < bounds; ++k) changes[k] /= d[k];
        result.max_length = longest_step(bounds, fraction, [=](std::size_t k) { return changes[k]; });
        result.distance_change = largest(changes, bounds), result.size = largest(step, size);
        result.relative_size = largest_of(size, [=](std::size_t j) { return step[j] / (1 + std::fabs(primal[j])); });
        result.objective_slope = dot(g, step, n_);
        if (proximal_weight_) result.objective_slope += proximal_weight_ * sum_of(n_, [=](std::size_t j) { return (primal[j] - center[j]) * step[j]; });
        result.barrier_slope = dot(barrier_gradient_.data(), step, size);
        result.constraint_slope = dot(now.multipliers.data, multiplier_step, m_) / penalty_;
    });
}

// For the step to z d = 0: how far d and z can each go, and the mean of z d before and after.
std::tuple<double, double, double, double> Workspace::predict(const Direction &direction) const {
    const std::size_t bounds = bound_count();
    const double *bound_multipliers = z.of_size(bounds), *d = here().distances.of_size(bounds), *changes = direction.changes.of_size(bounds);
    double primal, dual, before, after;
    Unlocked unlocked(bounds);
    vectorized([&] {
        const double a = primal = longest_step(bounds, 1, [=](std::size_t k) { return changes[k]; });
        const double b = dual = longest_step(bounds, 1, [=](std::size_t k) { return -1 - changes[k]; });
        before = dot(bound_multipliers, d, bounds);
        after = sum_of(bounds, [=](std::size_t k) { return bound_multipliers[k] * d[k] * (1 + a * changes[k]) * (1 - b * (1 + changes[k])); });
    });
    return {primal, dual, before / bounds, at_least(after, 0.0) / bounds};
}

// What that step leaves out, the product of the changes in d and z, times -share.
Vector Workspace::corrections(const Direction &predictor, double share) {
    const double *bound_multipliers = z.of_size(bound_count()), *d = here().distances.of_size(bound_count()), *changes = predictor.changes.of_size(bound_count());
    const Vector result = pool_.take(bound_count());
    for (std::size_t k = 0; k < result.size; ++k) result.data[k] = share * bound_multipliers[k] * d[k] * changes[k] * (1 + changes[k]);
    return result;
}

// Newton's step on z d = mu + corrections, for `share` of the direction. No z falls by more than `fraction`. Without a
// `floor`, all take the same length for that. With one, each takes its own, and none falls below `floor` times mu / new d.
// z stays within a factor `spread` of mu / new d.
void Workspace::move(nb::object next, const Direction &direction, double share, double fraction, double floor, double spread) {
    const std::size_t bounds = bound_count();
    const double *old = z.of_size(bounds), *d = here().distances.of_size(bounds), *changes = direction.changes.of_size(bounds);
    const double *new_d = nb::cast<const InteriorPoint &>(next).distances.of_size(bounds), target = mu;
    const double *added = direction.corrections ? direction.corrections.of_size(bounds) : nullptr;
    const Vector moved = pool_.take(bounds);
    double *result = moved.data;
    {
        Unlocked unlocked(bounds);
        vectorized([&] {
            if (added) for (std::size_t k = 0; k < bounds; ++k) result[k] = target + added[k];
            else std::fill_n(result, bounds, target);
            for (std::size_t k = 0; k < bounds; ++k) result[k] = result[k] / d[k] - old[k] * (1 + share * changes[k]);
            const double length = floor ? 1.0 : longest_step(bounds, fraction, [=](std::size_t k) { return result[k] / old[k]; });
            for (std::size_t k = 0; k < bounds; ++k) {
                const double central = target / new_d[k], least = clipped(floor * central, (1 - fraction) * old[k], old[k]);
                result[k] = clipped(at_least(old[k] + length * result[k], least), central * (1 / spread), central * spread);
            }
        });
    }
    z = moved, current = next;
}

}  // namespace alrel
