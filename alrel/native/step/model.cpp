#include "model.hpp"

#include <chrono>

#include "../loops.hpp"

namespace alrel {
namespace {

bool differs_from_one(const double *scales, std::size_t count) {
    return std::any_of(scales, scales + count, [](double scale) { return scale != 1; });
}

nb::handle name(const char *text) { return PyUnicode_InternFromString(text); }

}  // namespace

Model::Model(Frame &layout, Source &source, nb::object counts, nb::object times, double objective_weight, Vector columns,
             Vector constraint_scales, Vector lower, Vector upper, Vector lower_rows, Vector upper_rows, double objective_unit, Vector units,
             Vector constraint_units)
    : frame(layout), n(frame.n), m(frame.m), constraint_lower(lower_rows), constraint_upper(upper_rows), source_(source), counts_(counts), times_(times),
      objective_weight_(objective_weight), objective_unit_(objective_unit), columns_(columns), constraint_scales_(constraint_scales), lower_(lower),
      upper_(upper), units_(units), constraint_units_(constraint_units), scales_columns_(differs_from_one(columns.of_size(n), n)),
      scales_rows_(differs_from_one(constraint_scales.of_size(m), m)) {
    lower.of_size(frame.variables.whole), upper.of_size(frame.variables.whole), units.of_size(n);
    constraint_lower.of_size(m), constraint_upper.of_size(m), constraint_units.of_size(m);
    const Source::Sizes sizes = source.sizes();
    if (sizes.variables != frame.variables.whole || sizes.rows != frame.rows.whole || sizes.jacobian != frame.entries.whole)
        throw nb::value_error("the functions do not fit the layout");
}

// An imported function may be slow on the smallest model, so this always releases the GIL.
template <class Work> void Model::metered(nb::handle counter, Work work) {
    static const nb::handle evaluation = name("evaluation");
    const auto started = std::chrono::steady_clock::now();
    {
        nb::gil_scoped_release release;
        work();
    }
    const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - started;
    nb::setattr(counts_, counter, nb::int_(nb::cast<long long>(nb::getattr(counts_, counter)) + 1));
    nb::setattr(times_, evaluation, nb::float_(nb::cast<double>(nb::getattr(times_, evaluation)) + seconds.count()));
}

const double *Model::whole_x(const double *x) {
    if (frame.variables.is_all() && !scales_columns_) return x;
    double *whole = frame.whole_x.data();
    const double *lower = lower_.data, *upper = upper_.data, *columns = columns_.data;
    std::copy_n(lower, frame.variables.whole, whole);
    for (std::size_t j = 0; j < n; ++j) {
        const std::size_t at = frame.variables[j];  // the division may round past a bound
        whole[at] = scales_columns_ ? clipped(x[j] / columns[j], lower[at], upper[at]) : x[j];
    }
    return whole;
}

Point Model::evaluate(const Vector &x) {
    static const nb::handle counter = name("function_evaluations");
    x.of_size(n);
    Point point{x, frame.pool.take(m), {}, {}};
    double *values = point.constraints.data;
    const double *scales = constraint_scales_.data;
    metered(counter, [&] {
        point.original_objective = source_.fill_values(whole_x(x.data), frame.rows.room(values));
        frame.rows.gather(values);
        vectorized([&] {
            for (std::size_t i = 0; i < (scales_rows_ ? m : 0); ++i) values[i] *= scales[i];
            point.is_finite = std::isfinite(largest(values, m)) && (!needs_objective || std::isfinite(point.original_objective));
        });
    });
    point.objective = objective_weight_ ? objective_weight_ * point.original_objective : 0.0;
    return point;
}

bool Model::differentiate(Point &point) {
    static const nb::handle counter = name("gradient_evaluations");
    const double *x = point.x.of_size(n), *columns = columns_.data;
    const std::size_t count = frame.entries.size;
    const Vector gradient = frame.pool.take(n), jacobian = frame.pool.take(count);
    double *g = gradient.data, *entries = jacobian.data;
    bool is_finite;
    metered(counter, [&] {
        source_.fill_derivatives(whole_x(x), frame.variables.room(g), frame.entries.room(entries));
        frame.variables.gather(g), frame.entries.gather(entries);
        const int *row_of = frame.jacobian.rows.data(), *column_of = frame.jacobian.columns.data();
        const double *constraint_scales = constraint_scales_.data, weight = objective_weight_;
        vectorized([&] {
            for (std::size_t j = 0; j < n; ++j) g[j] = weight * g[j] / columns[j];
            if (!needs_objective) std::fill_n(g, n, 0.0);
            if (scales_columns_) for (std::size_t k = 0; k < count; ++k) entries[k] *= constraint_scales[row_of[k]] / columns[column_of[k]];
            else if (scales_rows_) for (std::size_t k = 0; k < count; ++k) entries[k] *= constraint_scales[row_of[k]];
            is_finite = std::isfinite(largest(g, n)) && std::isfinite(largest(entries, count));
        });
    });
    point.gradient = gradient, point.jacobian = jacobian;
    return is_finite;
}

Vector Model::hessian(const Vector &x, const Vector &multipliers) {
    static const nb::handle counter = name("hessian_evaluations");
    if (!frame.hessian) throw nb::value_error("the layout has no Hessian");
    const double *at = x.of_size(n), *given = multipliers.of_size(m), *columns = columns_.data;
    Part &kept = frame.hessian_entries;
    const Vector result = frame.pool.take(kept.size);
    double *entries = result.data, *weights = frame.whole_weights.data();
    metered(counter, [&] {
        for (std::size_t i = 0; i < m; ++i) weights[frame.rows[i]] = constraint_scales_.data[i] * given[i];
        source_.fill_hessian(whole_x(at), objective_weight_, weights, kept.room(entries), kept.whole);
        kept.gather(entries);
        const int *row_of = frame.hessian->rows.data(), *column_of = frame.hessian->columns.data();
        const std::size_t count = kept.size;
        vectorized([&] {
            for (std::size_t k = 0; k < (scales_columns_ ? count : 0); ++k) entries[k] /= columns[row_of[k]] * columns[column_of[k]];
        });
    });
    return result;
}

Point Model::convert(const Point &point, const Model &source) {
    if (&source.frame != &frame) throw nb::value_error("the models have different layouts");
    const std::size_t count = frame.entries.size;
    const double *x = point.x.of_size(n), *values = point.constraints.of_size(m), *g = point.gradient.of_size(n), *entries = point.jacobian.of_size(count);
    const double *columns = columns_.data, *old_columns = source.columns_.data, *scales = constraint_scales_.data, *old_scales = source.constraint_scales_.data;
    const double ratio = objective_weight_ / (source.objective_weight_ ? source.objective_weight_ : 1.0);
    Pool &pool = frame.pool;
    Point result{pool.take(n), pool.take(m), pool.take(n), pool.take(count), objective_weight_ * point.original_objective, point.original_objective};
    for (std::size_t j = 0; j < n; ++j) {
        const std::size_t at = frame.variables[j];
        result.x.data[j] = columns[j] * clipped(x[j] / old_columns[j], lower_.data[at], upper_.data[at]);
        result.gradient.data[j] = needs_objective ? ratio * g[j] * (old_columns[j] / columns[j]) : 0.0;
    }
    for (std::size_t i = 0; i < m; ++i) {
        const double factor = scales[i] / old_scales[i];
        result.constraints.data[i] = factor * values[i];
        for (int k = frame.starts[i]; k < frame.starts[i + 1]; ++k) {
            const int j = frame.jacobian.columns[k];
            result.jacobian.data[k] = factor * entries[k] * (old_columns[j] / columns[j]);
        }
    }
    return result;
}

Vector Model::lagrangian_gradient(const Point &point, const Vector &multipliers) {
    const double *gradient = point.gradient.of_size(n), *jacobian = point.jacobian.of_size(frame.entries.size), *weights = multipliers.of_size(m);
    const Vector result = frame.pool.take(n);
    {
        Unlocked unlocked(n + frame.entries.size);
        std::copy_n(gradient, n, result.data);
        const int *row_of = frame.jacobian.rows.data(), *column_of = frame.jacobian.columns.data();
        for (std::size_t k = 0, count = frame.entries.size; k < count; ++k) result.data[column_of[k]] += jacobian[k] * weights[row_of[k]];
    }
    return result;
}

Assessment Model::assess(const Point &point, const FeasibilitySettings &given, const Vector &measured_noise) {
    const FeasibilitySettings settings = given;
    const std::size_t count = frame.entries.size;
    const double *x = point.x.of_size(n), *values = point.constraints.of_size(m), *g = point.gradient.of_size(n), *entries = point.jacobian.of_size(count);
    const double *units = units_.data, *constraint_units = constraint_units_.data, *lower = constraint_lower.data, *upper = constraint_upper.data, *scales = constraint_scales_.data;
    const int *starts = frame.starts.data(), *column_of = frame.jacobian.columns.data();
    const double *measured = measured_noise ? measured_noise.of_size(m) : nullptr;
    Pool &pool = frame.pool;
    Assessment found{};
    found.magnitudes = pool.take(n), found.terms = pool.take(m), found.noise = pool.take(m);
    const Vector first = pool.take(m), second = pool.take(m);
    double *magnitudes = found.magnitudes.data, *terms = found.terms.data, *noise = found.noise.data, *shifts = first.data, *sizes = second.data;
    const auto nearest = [=](std::size_t i) { return std::fabs(values[i] - lower[i]) < std::fabs(values[i] - upper[i]) ? lower[i] : upper[i]; };
    const auto excess = [=](std::size_t i) { return at_least(std::fabs(shifts[i]) - noise[i], 0.0); };
    {
        Unlocked unlocked(n + count);
        vectorized([&] {
            const double per_objective = 1 / (objective_unit_ ? objective_unit_ : 1.0);
            for (std::size_t j = 0; j < n; ++j) magnitudes[j] = std::fabs(g[j]) * per_objective;
            for (std::size_t i = 0; i < m; ++i) shifts[i] = 1 / constraint_units[i];
            const int *row_of = frame.jacobian.rows.data();
            for (std::size_t k = 0; k < count; ++k) magnitudes[column_of[k]] = at_least(magnitudes[column_of[k]], std::fabs(entries[k]) * shifts[row_of[k]]);
            for (std::size_t j = 0; j < n; ++j) {
                const double least = settings.least_magnitude * units[j];
                magnitudes[j] = at_most(std::fabs(x[j]), units[j]) + least / (magnitudes[j] * least + 1);
            }
            for (std::size_t i = 0; i < m; ++i) {
                double by_magnitude = 0, by_x = 0, by_size = 0;
                for (int k = starts[i]; k < starts[i + 1]; ++k) {
                    const double slope = std::fabs(entries[k]), value = std::fabs(x[column_of[k]]);
                    by_magnitude += slope * magnitudes[column_of[k]], by_x += slope * value;
                    by_size += slope * (at_most(value, 1.0) + settings.small_variable);
                }
                terms[i] = by_magnitude, noise[i] = by_x, sizes[i] = by_size;
            }
            int hidden = 0;
            for (std::size_t i = 0; i < m; ++i) {
                const double bound = nearest(i), predicted = settings.rounding * (noise[i] + std::fabs(values[i]));
                const double cap = bound != 0 ? settings.most_noise * at_most(terms[i], constraint_units[i]) + settings.constant_share * std::fabs(bound) : infinity;
                hidden |= (predicted > settings.lost_in_rounding * cap) & (std::fabs(values[i] - bound) <= predicted);
                noise[i] = at_most(predicted, cap), shifts[i] = shift(values[i], lower[i], upper[i]);
            }
            for (std::size_t i = 0; i < (measured ? m : 0); ++i) noise[i] = at_least(noise[i], measured[i]);
            found.is_lost_in_rounding = hidden;
            found.violation = largest(shifts, m), found.violation_norm = std::sqrt(dot(shifts, shifts, m));
            found.original_violation = scales_rows_ ? largest_of(m, [=](std::size_t i) { return shifts[i] / scales[i]; }) : found.violation;
            found.scaled_violation = largest_of(m, [=](std::size_t i) { return excess(i) / (sizes[i] + std::fabs(shifts[i]) + settings.nearly_met); });
            found.largest_x = largest(x, n), found.largest_slope = largest(g, n);
            found.steepest = largest_of(n, [=](std::size_t j) { return g[j] * units[j]; });
            found.objective_terms = sum_of(n, [=](std::size_t j) { return std::fabs(g[j]) * magnitudes[j]; });
        });
        for (std::size_t i = 0; i < m && found.scaled_violation < settings.nearly_met; ++i) {
            if (excess(i) == 0) continue;
            double size = terms[i];
            if (nearest(i) == 0) {
                size += settings.nearly_met * at_most(constraint_units[i], 1.0);
                for (int k = starts[i]; k < starts[i + 1]; ++k) size += settings.small_variable * std::fabs(entries[k]) * at_most(units[column_of[k]], 1.0);
            }
            found.strict_violation = std::max(found.strict_violation, excess(i) / (at_most(size, settings.largest_size * constraint_units[i]) + std::fabs(shifts[i])));
        }
    }
    return found;
}

}  // namespace alrel
