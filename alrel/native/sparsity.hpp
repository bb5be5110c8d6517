// Products with a matrix whose pattern is fixed and whose values come with each call. They spare the executable the
// import of scipy.sparse, and every model its cost per call.
#pragma once

#include "arrays.hpp"

namespace alrel {

struct Sparsity {
    Sparsity(std::size_t height, std::size_t width, const In<int> &row_list, const In<int> &column_list)
        : row_count(height), column_count(width), rows(indices_below(height, row_list)), columns(indices_below(width, column_list)) {
        checked(column_list, rows.size());
    }

    // Calls add(result, row, column, value) for each entry, on a result that starts at zero.
    template <class Add> Vector sweep(const Vector &values, std::size_t size, Add add) const {
        const double *entries = values.of_size(rows.size());
        Vector result = Vector::uninitialized(size);
        {
            Unlocked unlocked(rows.size());
            std::fill_n(result.data, size, 0.0);
            for (std::size_t k = 0; k < rows.size(); ++k) add(result.data, rows[k], columns[k], entries[k]);
        }
        return result;
    }

    std::size_t row_count, column_count;
    std::vector<int> rows, columns;
};

}  // namespace alrel
