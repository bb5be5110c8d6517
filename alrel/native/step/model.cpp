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
             Vector row_scales, Vector lower, Vector upper, Vector lower_rows, Vector upper_rows, double objective_unit, Vector units,
             Vector row_units)
    : frame(layout), n(frame.n), m(frame.m), row_lower(lower_rows), row_upper(upper_rows), source_(source), counts_(counts), times_(times),
      objective_weight_(objective_weight), objective_unit_(objective_unit), columns_(columns), row_scales_(row_scales), lower_(lower),
      upper_(upper), units_(units), row_units_(row_units), scales_columns_(differs_from_one(columns.of_size(n), n)),
      scales_rows_(differs_from_one(row_scales.of_size(m), m)) {
    lower.of_size(frame.variables.whole), upper.of_size(frame.variables.whole), units.of_size(n);
    row_lower.of_size(m), row_upper.of_size(m), row_units.of_size(m);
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
    double *rows = point.rows.data;
    const double *scales = row_scales_.data;
    metered(counter, [&] {
        point.original_objective = source_.fill_values(whole_x(x.data), frame.rows.room(rows));
        frame.rows.gather(rows);
        vectorized([&] {
            for (std::size_t i = 0; i < (scales_rows_ ? m : 0); ++i) rows[i] *= scales[i];
            point.is_finite = std::isfinite(largest(rows, m)) && (!needs_objective || std::isfinite(point.original_objective));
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
        const double *row_scales = row_scales_.data, weight = objective_weight_;
        vectorized([&] {
            for (std::size_t j = 0; j < n; ++j) g[j] = weight * g[j] / columns[j];
            if (!needs_objective) std::fill_n(g, n, 0.0);
            if (scales_columns_) for (std::size_t k = 0; k < count; ++k) entries[k] *= row_scales[row_of[k]] / columns[column_of[k]];
            else if (scales_rows_) for (std::size_t k = 0; k < count; ++k) entries[k] *= row_scales[row_of[k]];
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
        for (std::size_t i = 0; i < m; ++i) weights[frame.rows[i]] = row_scales_.data[i] * given[i];
        source_.fill_hessian(whole_x(at), objective_weight_, weights, kept.room(entries), kept.whole);
        kept.gather(entries);
        const int *row_of = frame.hessian->rows.data(), *column_of = frame.hessian->columns.data();
        const std::size_t count = kept.size;
        vectorized([&] {
            for (std::size_t k = 0; k < (scales_columns_ ? count : 0); ++k) entries[k] /= columns[row_of[k]] * columns[column_of[k]];
            // Where only the second derivative is infinite, as x^1.5 has it at 0, a step is still possible.
            if (!std::isfinite(largest(entries, count)))
                for (std::size_t k = 0; k < count; ++k) entries[k] = std::isfinite(entries[k]) ? entries[k] : 0.0;
        });
    });
    return result;
}

Point Model::convert(const Point &point, const Model &source) {
    if (&source.frame != &frame) throw nb::value_error("the models have different layouts");
    const std::size_t count = frame.entries.size;
    const double *x = point.x.of_size(n), *rows = point.rows.of_size(m), *g = point.gradient.of_size(n), *entries = point.jacobian.of_size(count);
    const double *columns = columns_.data, *old_columns = source.columns_.data, *scales = row_scales_.data, *old_scales = source.row_scales_.data;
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
        result.rows.data[i] = factor * rows[i];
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

Assessment Model::assess(const Point &point, const Yardsticks &given) {
    const Yardsticks sticks = given;
    const std::size_t count = frame.entries.size;
    const double *x = point.x.of_size(n), *rows = point.rows.of_size(m), *g = point.gradient.of_size(n), *entries = point.jacobian.of_size(count);
    const double *units = units_.data, *row_units = row_units_.data, *lower = row_lower.data, *upper = row_upper.data, *scales = row_scales_.data;
    const int *starts = frame.starts.data(), *column_of = frame.jacobian.columns.data();
    Pool &pool = frame.pool;
    Assessment found{};
    found.lengths = pool.take(n), found.terms = pool.take(m), found.noise = pool.take(m);
    const Vector first = pool.take(m), second = pool.take(m);
    double *lengths = found.lengths.data, *terms = found.terms.data, *noise = found.noise.data, *shifts = first.data, *sizes = second.data;
    const auto nearest = [=](std::size_t i) { return std::fabs(rows[i] - lower[i]) < std::fabs(rows[i] - upper[i]) ? lower[i] : upper[i]; };
    const auto excess = [=](std::size_t i) { return at_least(std::fabs(shifts[i]) - noise[i], 0.0); };
    {
        Unlocked unlocked(n + count);
        vectorized([&] {
            const double per_objective = 1 / (objective_unit_ ? objective_unit_ : 1.0);
            for (std::size_t j = 0; j < n; ++j) lengths[j] = std::fabs(g[j]) * per_objective;
            for (std::size_t i = 0; i < m; ++i) shifts[i] = 1 / row_units[i];
            const int *row_of = frame.jacobian.rows.data();
            for (std::size_t k = 0; k < count; ++k) lengths[column_of[k]] = at_least(lengths[column_of[k]], std::fabs(entries[k]) * shifts[row_of[k]]);
            for (std::size_t j = 0; j < n; ++j) {
                const double least = sticks.least_length * units[j];
                lengths[j] = at_most(std::fabs(x[j]), units[j]) + least / (lengths[j] * least + 1);
            }
            for (std::size_t i = 0; i < m; ++i) {
                double by_length = 0, by_x = 0, by_size = 0;
                for (int k = starts[i]; k < starts[i + 1]; ++k) {
                    const double slope = std::fabs(entries[k]), value = std::fabs(x[column_of[k]]);
                    by_length += slope * lengths[column_of[k]], by_x += slope * value;
                    by_size += slope * (at_most(value, 1.0) + sticks.small_variable);
                }
                terms[i] = by_length, noise[i] = by_x, sizes[i] = by_size;
            }
            int hidden = 0;
            for (std::size_t i = 0; i < m; ++i) {
                const double limit = nearest(i), predicted = sticks.rounding * (noise[i] + std::fabs(rows[i]));
                const double cap = limit != 0 ? sticks.most_noise * at_most(terms[i], row_units[i]) + sticks.constant_share * std::fabs(limit) : infinity;
                hidden |= (predicted > sticks.swamping * cap) & (std::fabs(rows[i] - limit) <= predicted);
                noise[i] = at_most(predicted, cap), shifts[i] = shift(rows[i], lower[i], upper[i]);
            }
            found.is_swamped = hidden;
            found.shift = largest(shifts, m), found.shift_norm = std::sqrt(dot(shifts, shifts, m));
            found.original_shift = scales_rows_ ? largest_of(m, [=](std::size_t i) { return shifts[i] / scales[i]; }) : found.shift;
            found.rough_violation = largest_of(m, [=](std::size_t i) { return excess(i) / (sizes[i] + std::fabs(shifts[i]) + sticks.nearly_met); });
            found.largest_x = largest(x, n), found.largest_slope = largest(g, n);
            found.steepest = largest_of(n, [=](std::size_t j) { return g[j] * units[j]; });
            found.gain = sum_of(n, [=](std::size_t j) { return std::fabs(g[j]) * lengths[j]; });
        });
        for (std::size_t i = 0; i < m && found.rough_violation < sticks.nearly_met; ++i) {
            if (excess(i) == 0) continue;
            double size = terms[i];
            if (nearest(i) == 0) {
                size += sticks.nearly_met * at_most(row_units[i], 1.0);
                for (int k = starts[i]; k < starts[i + 1]; ++k) size += sticks.small_variable * std::fabs(entries[k]) * at_most(units[column_of[k]], 1.0);
            }
            found.fine_violation = std::max(found.fine_violation, excess(i) / (at_most(size, sticks.largest_size * row_units[i]) + std::fabs(shifts[i])));
        }
    }
    return found;
}

}  // namespace alrel
