// The vector and sparse-matrix loops of every iteration.
#include <nanobind/stl/pair.h>

#include <cmath>
#include <cstring>
#include <limits>
#include <optional>

#include "arrays.hpp"
#include "vector_units.hpp"

namespace alrel {
namespace {

// Products with a matrix whose pattern is fixed and whose values come with each call. They spare
// the executable the import of scipy.sparse, and every model its cost per call.
class Sparsity {
public:
    Sparsity(std::size_t row_count, std::size_t column_count, const In<int> &rows, const In<int> &columns)
        : row_count_(row_count), column_count_(column_count), rows_(indices_below(row_count, rows)),
          columns_(indices_below(column_count, columns)) {
        checked(columns, rows.size());
    }

    Out<double> times(const In<double> &values, const In<double> &vector) const {
        const double *x = checked(vector, column_count_);
        return sweep(values, row_count_, [x](double *y, int i, int j, double a) { y[i] += a * x[j]; });
    }

    Out<double> transposed_times(const In<double> &values, const In<double> &vector) const {
        const double *x = checked(vector, row_count_);
        return sweep(values, column_count_, [x](double *y, int i, int j, double a) { y[j] += a * x[i]; });
    }

    // The entries are one triangle of a symmetric matrix.
    Out<double> symmetric_times(const In<double> &values, const In<double> &vector) const {
        checked(vector, row_count_);
        const double *x = checked(vector, column_count_);
        return sweep(values, row_count_, [x](double *y, int i, int j, double a) {
            y[i] += a * x[j];
            if (i != j) y[j] += a * x[i];
        });
    }

    Out<double> row_maxima(const In<double> &values) const {
        return sweep(values, row_count_, [](double *y, int i, int, double a) { y[i] = std::max(y[i], std::fabs(a)); });
    }

    // The largest |entry| of each row, after column j is multiplied by weights[j]; and the same for the columns.
    Out<double> weighted_row_maxima(const In<double> &values, const In<double> &weights) const {
        const double *w = checked(weights, column_count_);
        return sweep(values, row_count_, [w](double *y, int i, int j, double a) { y[i] = std::max(y[i], std::fabs(a) * w[j]); });
    }

    Out<double> weighted_column_maxima(const In<double> &values, const In<double> &weights) const {
        const double *w = checked(weights, row_count_);
        return sweep(values, column_count_, [w](double *y, int i, int j, double a) { y[j] = std::max(y[j], std::fabs(a) * w[i]); });
    }

    // With the same weights: the sum of all but each row's largest |entry|, and that one.
    std::pair<Out<double>, Out<double>> row_terms(const In<double> &values, const In<double> &weights) const {
        const double *w = checked(weights, column_count_);
        Out<double> others = new_array<double>(row_count_);
        return {others, sweep(values, row_count_, [w, sums = others.data()](double *most, int i, int j, double a) {
                    const double term = std::fabs(a) * w[j];
                    sums[i] += std::min(term, most[i]);
                    most[i] = std::max(most[i], term);
                })};
    }

private:
    template <class Add> Out<double> sweep(const In<double> &values, std::size_t size, Add add) const {
        const double *entries = checked(values, rows_.size());
        Out<double> result = new_array<double>(size);
        double *y = result.data();
        {
            std::optional<nb::gil_scoped_release> release;
            if (rows_.size() > 10000) release.emplace();
            for (std::size_t k = 0; k < rows_.size(); ++k) add(y, rows_[k], columns_[k], entries[k]);
        }
        return result;
    }

    std::size_t row_count_, column_count_;
    std::vector<int> rows_, columns_;
};

// Without their signs, doubles compare as their bits do, and a NaN is above them all.
struct LargestBits {
    template <int lanes> static ALREL_INLINE void run(const double *entries, std::size_t size, std::int64_t &result) {
        std::int64_t most = 0;
        for (std::size_t i = 0; i < size; ++i) {
            std::int64_t bits;
            std::memcpy(&bits, entries + i, sizeof bits);
            most = std::max(most, bits & std::numeric_limits<std::int64_t>::max());
        }
        result = most;
    }
};

// The maximum norm, or NaN if an entry is. NumPy's two passes cost ten times this on a short vector.
double largest(const In<double> &vector) {
    std::int64_t bits;
    run_vectorized<LargestBits>(vector.data(), vector.size(), bits);
    double most;
    std::memcpy(&most, &bits, sizeof most);
    return most;
}

// From each value to its lower bound if its force is positive, else to its upper; less its noise; and at least 0.
Out<double> gaps(const In<double> &forces, const In<double> &values, const In<double> &lower, const In<double> &upper,
                 const In<double> &noise) {
    const std::size_t size = forces.size();
    const double *f = forces.data(), *v = checked(values, size), *l = checked(lower, size), *u = checked(upper, size);
    const double *e = checked(noise, size);
    Out<double> result = new_array<double>(size);
    for (std::size_t i = 0; i < size; ++i)
        result.data()[i] = l[i] == u[i] ? 0.0 : std::max((f[i] > 0 ? v[i] - l[i] : u[i] - v[i]) - e[i], 0.0);
    return result;
}

}  // namespace

void bind_kernels(nb::module_ &module) {
    module.def("largest", &largest);
    module.def("gaps", &gaps);
    nb::class_<Sparsity>(module, "Sparsity")
        .def(nb::init<std::size_t, std::size_t, const In<int> &, const In<int> &>())
        .def("times", &Sparsity::times)
        .def("transposed_times", &Sparsity::transposed_times)
        .def("symmetric_times", &Sparsity::symmetric_times)
        .def("row_terms", &Sparsity::row_terms)
        .def("row_maxima", &Sparsity::row_maxima)
        .def("weighted_row_maxima", &Sparsity::weighted_row_maxima)
        .def("weighted_column_maxima", &Sparsity::weighted_column_maxima);
}

}  // namespace alrel
