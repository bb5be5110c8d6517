// Loops over vectors and sparse matrices, for which NumPy would need several passes or many times as long.
#include <nanobind/stl/pair.h>
#include <nanobind/stl/tuple.h>

#include "loops.hpp"
#include "sparsity.hpp"

namespace alrel {
namespace {

template <bool is_absolute> double entry(double a) { return is_absolute ? std::fabs(a) : a; }

template <bool is_absolute> Vector times(const Sparsity &matrix, const Vector &values, const Vector &vector) {
    const double *x = vector.of_size(matrix.column_count);
    return matrix.sweep(values, matrix.row_count, [x](double *y, int i, int j, double a) { y[i] += entry<is_absolute>(a * x[j]); });
}

template <bool is_absolute> Vector transposed_times(const Sparsity &matrix, const Vector &values, const Vector &vector) {
    const double *x = vector.of_size(matrix.row_count);
    return matrix.sweep(values, matrix.column_count, [x](double *y, int i, int j, double a) { y[j] += entry<is_absolute>(a * x[i]); });
}

// The entries are one triangle of a symmetric matrix.
template <bool is_absolute> Vector symmetric_times(const Sparsity &matrix, const Vector &values, const Vector &vector) {
    vector.of_size(matrix.row_count);
    const double *x = vector.of_size(matrix.column_count);
    return matrix.sweep(values, matrix.row_count, [x](double *y, int i, int j, double a) {
        y[i] += entry<is_absolute>(a * x[j]);
        if (i != j) y[j] += entry<is_absolute>(a * x[i]);
    });
}

Vector diagonal(const Sparsity &matrix, const Vector &values) {
    return matrix.sweep(values, matrix.row_count, [](double *y, int i, int j, double a) { y[i] += i == j ? a : 0.0; });
}

Vector row_maxima(const Sparsity &matrix, const Vector &values) {
    return matrix.sweep(values, matrix.row_count, [](double *y, int i, int, double a) { y[i] = std::max(y[i], std::fabs(a)); });
}

// The largest |entry| of each row, after column j is multiplied by weights[j]; and the same for the columns.
Vector weighted_row_maxima(const Sparsity &matrix, const Vector &values, const Vector &weights) {
    const double *w = weights.of_size(matrix.column_count);
    return matrix.sweep(values, matrix.row_count, [w](double *y, int i, int j, double a) { y[i] = std::max(y[i], std::fabs(a) * w[j]); });
}

Vector weighted_column_maxima(const Sparsity &matrix, const Vector &values, const Vector &weights) {
    const double *w = weights.of_size(matrix.row_count);
    return matrix.sweep(values, matrix.column_count, [w](double *y, int i, int j, double a) { y[j] = std::max(y[j], std::fabs(a) * w[i]); });
}

// The sum of all but each row's largest |entry|.
Vector lesser_terms(const Sparsity &matrix, const Vector &values) {
    std::vector<double> most(matrix.row_count);
    return matrix.sweep(values, matrix.row_count, [&](double *sums, int i, int, double a) {
        sums[i] += std::min(std::fabs(a), most[i]);
        most[i] = std::max(most[i], std::fabs(a));
    });
}

double largest_entry(const Vector &vector) {
    double most;
    vectorized([&] { most = largest(vector.data, vector.size); });
    return most;
}

double distance(const Vector &first, const Vector &second) {
    const double *a = first.data, *b = second.of_size(first.size);
    double most;
    vectorized([&] { most = largest_of(first.size, [=](std::size_t i) { return a[i] - b[i]; }); });
    return most;
}

double norm(const Vector &vector) {
    double squares;
    vectorized([&] { squares = dot(vector.data, vector.data, vector.size); });
    return std::sqrt(squares);
}

// Applies a function of numbers to vectors of one length.
template <class Function, class... Others> Vector mapped(Function function, const Vector &first, const Others &...others) {
    (others.of_size(first.size), ...);
    Vector result = Vector::uninitialized(first.size);
    const auto loop = [function, size = first.size](double *__restrict target, const auto *...sources) {
        for (std::size_t i = 0; i < size; ++i) target[i] = function(sources[i]...);
    };
    vectorized([&] { loop(result.data, first.data, others.data...); });
    return result;
}

Vector clip(const Vector &values, const Vector &lower, const Vector &upper) {
    return mapped([](double v, double l, double u) { return clipped(v, l, u); }, values, lower, upper);
}

Vector shifts(const Vector &values, const Vector &lower, const Vector &upper) {
    return mapped([](double v, double l, double u) { return shift(v, l, u); }, values, lower, upper);
}

Vector bound_distances(const Vector &residuals, const Vector &values, const Vector &lower, const Vector &upper, const Vector &noise) {
    return mapped([](double f, double v, double l, double u, double e) { return bound_distance(f, v, l, u, e); }, residuals, values, lower, upper, noise);
}

// A value that would cross a bound moves the other way.
Vector moved(const Vector &values, const Vector &moves, const Vector &lower, const Vector &upper) {
    return mapped([](double v, double d, double l, double u) { return l <= v + d && v + d <= u ? v + d : clipped(v - d, l, u); },
                  values, moves, lower, upper);
}

// Waechter and Biegler (2006), section 3.6.
Vector push_inside(const Vector &values, const Vector &lower, const Vector &upper, double push) {
    return mapped([push](double v, double l, double u) {
        const auto room = [=](double bound) { return at_most(push * at_least(std::fabs(bound), 1.0), std::min(push, 0.5) * (u - l)); };
        return clipped(v, l > -infinity ? l + room(l) : l, u < infinity ? u - room(u) : u);
    }, values, lower, upper);
}

// The largest difference between two of three. It is zero where that is not finite.
Vector spread(const Vector &first, const Vector &second, const Vector &third) {
    return mapped([](double a, double b, double c) {
        const double most = std::fmax(std::fabs(a - b), std::fmax(std::fabs(a - c), std::fabs(b - c)));
        return most < infinity ? most : 0.0;
    }, first, second, third);
}

// |value| less its noise, and at least 0. The noise may be missing.
auto beyond(const Vector &values, const Vector &noise) {
    return [v = values.data, e = noise ? noise.of_size(values.size) : nullptr](std::size_t i) {
        return at_least(std::fabs(v[i]) - (e ? e[i] : 0.0), 0.0);
    };
}

// The largest ratio of that to a size.
double largest_excess(const Vector &values, const Vector &noise, const Vector &sizes) {
    const double *s = sizes.of_size(values.size);
    return largest_of(values.size, [s, excess = beyond(values, noise)](std::size_t i) { return excess(i) == 0 ? 0.0 : excess(i) / s[i]; });
}

// The largest product of that with a unit, where the distance is as long; and with the distance, where it is shorter.
std::pair<double, double> dual_errors(const Vector &residuals, const Vector &noise, const Vector &distances, const Vector &units) {
    const double *g = distances.of_size(residuals.size), *u = units.of_size(residuals.size);
    const auto excess = beyond(residuals, noise);
    return {largest_of(residuals.size, [=](std::size_t i) { return g[i] >= u[i] ? excess(i) * u[i] : 0.0; }),
            largest_of(residuals.size, [=](std::size_t i) { return g[i] >= u[i] ? 0.0 : excess(i) * g[i]; })};
}

// For each column, its largest share of a row's steepest term, when the columns have these sizes. The matrix goes on with two
// dense rows. Only finite entries that are not zero count, in a row that has two of them.
Vector strengths(const Sparsity &matrix, const Vector &values, const Vector &first, const Vector &second, const Vector &sizes) {
    const std::size_t m = matrix.row_count, n = matrix.column_count;
    const double *entries = values.of_size(matrix.rows.size()), *dense[] = {first.of_size(n), second.of_size(n)}, *size = sizes.of_size(n);
    const auto each_term = [&](auto use) {
        const auto visit = [&](std::size_t i, std::size_t j, double a) {
            if (a != 0 && std::isfinite(a)) use(i, j, std::fabs(a) * size[j]);
        };
        for (std::size_t k = 0; k < matrix.rows.size(); ++k) visit(matrix.rows[k], matrix.columns[k], entries[k]);
        for (std::size_t i : {0, 1})
            for (std::size_t j = 0; j < n; ++j) visit(m + i, j, dense[i][j]);
    };
    std::vector<double> steepest(m + 2);
    std::vector<int> counts(m + 2);
    Vector result = Vector::uninitialized(n);
    std::fill_n(result.data, n, 0.0);
    each_term([&](std::size_t i, std::size_t, double term) { steepest[i] = std::max(steepest[i], term), ++counts[i]; });
    each_term([&](std::size_t i, std::size_t j, double term) {
        if (counts[i] > 1) result.data[j] = std::max(result.data[j], term / steepest[i]);
    });
    return result;
}

// A sweep of Curtis and Reid's fit, with Huber's weights. `logs` are the entries' logarithms, and `sizes` the columns'. It
// returns new weights for the entries, and for each column the weighted sum of their votes for its size, and of the weights.
std::tuple<Vector, Vector, Vector> votes(const Sparsity &matrix, const Vector &logs, const Vector &weights, const Vector &sizes, double outlier) {
    const std::size_t count = matrix.rows.size(), n = matrix.column_count;
    const double *a = logs.of_size(count), *w = weights.of_size(count), *size = sizes.of_size(n);
    const Vector new_weights = Vector::uninitialized(count), sums = Vector::uninitialized(n), totals = Vector::uninitialized(n);
    {
        Unlocked unlocked(count);
        std::vector<double> levels(matrix.row_count), row_weights(matrix.row_count);
        for (std::size_t k = 0; k < count; ++k) levels[matrix.rows[k]] += w[k] * (a[k] + size[matrix.columns[k]]), row_weights[matrix.rows[k]] += w[k];
        for (std::size_t i = 0; i < matrix.row_count; ++i) levels[i] /= row_weights[i];
        std::fill_n(sums.data, n, 0.0), std::fill_n(totals.data, n, 0.0);
        for (std::size_t k = 0; k < count; ++k) {
            const int j = matrix.columns[k];
            const double vote = levels[matrix.rows[k]] - a[k], weight = outlier / at_least(std::fabs(size[j] - vote), outlier);
            new_weights.data[k] = weight, sums.data[j] += weight * vote, totals.data[j] += weight;
        }
    }
    return {new_weights, sums, totals};
}

}  // namespace

void bind_kernels(nb::module_ &module) {
    module.def("largest", &largest_entry);
    module.def("distance", &distance);
    module.def("norm", &norm);
    module.def("shifts", &shifts);
    module.def("bound_distances", &bound_distances);
    module.def("clip", &clip);
    module.def("moved", &moved);
    module.def("push_inside", &push_inside);
    module.def("spread", &spread);
    module.def("largest_excess", &largest_excess, nb::arg(), nb::arg().none(), nb::arg());
    module.def("dual_errors", &dual_errors, nb::arg(), nb::arg().none(), nb::arg(), nb::arg());
    nb::class_<Sparsity>(module, "Sparsity")
        .def(nb::init<std::size_t, std::size_t, const In<int> &, const In<int> &>())
        .def("times", &times<false>)
        .def("transposed_times", &transposed_times<false>)
        .def("symmetric_times", &symmetric_times<false>)
        .def("terms", &times<true>)
        .def("transposed_terms", &transposed_times<true>)
        .def("symmetric_terms", &symmetric_times<true>)
        .def("strengths", &strengths)
        .def("votes", &votes)
        .def("diagonal", &diagonal)
        .def("lesser_terms", &lesser_terms)
        .def("row_maxima", &row_maxima)
        .def("weighted_row_maxima", &weighted_row_maxima)
        .def("weighted_column_maxima", &weighted_column_maxima);
}

}  // namespace alrel
