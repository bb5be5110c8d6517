// The matrix products that dominate a factorization with heavy fill.
#pragma once

#include "blocks.hpp"
#include "front.hpp"

namespace alrel {

// Copies L from `first_pivot` and `first_row` on, and likewise L D. Each gets as many rows as it has.
void pack_factors(const DenseFront &front, int first_pivot, int first_row, const Strips &l, const Strips &ld);

// Subtracts L D L' of the pivots from `first_pivot` on, from the columns `first_column` to `end_column`.
void update_trailing(const DenseFront &front, int first_pivot, int first_column, int end_column, int thread_count, Arena<double> &workspace);

// Finds L and L D under the front's candidates, from the factors of their square alone, and returns L's largest entry.
// The square's indices are the front's columns. `ld` has a whole number of blocks of columns.
double solve_below(const DenseFront &front, const DenseFront &square, const Strips &l, const Strips &ld, int thread_count,
                   Arena<double> &workspace);

// Sets the triangle to -L D L'.
void write_complement(const Triangle &complement, const Strips &l, const Strips &ld, int thread_count, Watch &watch);

}  // namespace alrel
