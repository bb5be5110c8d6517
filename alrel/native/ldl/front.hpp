// Partial LDL' of one dense front, with threshold pivoting on 1x1 and 2x2 blocks (Duff and Reid, 1983).
#pragma once

#include <cmath>
#include <cstddef>

#include "arena.hpp"
#include "blocks.hpp"
#include "watch.hpp"

namespace alrel {

constexpr int most_small_rows = 20;  // of a small front. A place in its triangle fits a byte.

// The inverse of a pivot. A 2x2 block takes two of these; only its first has a coupling.
struct InversePivot {
    double diagonal, coupling;
};

// These three are about the block [a b; b c]. `in_a` and `in_c` are the columns' largest other entries, times the threshold.
inline bool is_stable_pair(double a, double b, double c, double in_a, double in_c) {
    a /= b, c /= b;
    const double determinant = std::fabs(a * c - 1), room = std::fabs(b) * determinant;
    return std::fabs(b) > 1e-300 && determinant >= 0.1 && std::fabs(c) * in_a + in_c <= room && in_a + std::fabs(a) * in_c <= room;
}

inline void invert_pair(double a, double b, double c, InversePivot *pivots) {
    a /= b, c /= b;
    const double scale = 1 / (b * (a * c - 1));
    pivots[0] = {c * scale, -scale}, pivots[1] = {a * scale, 0};
}

inline int negative_in_pair(double a, double b, double c) { return a / b * (c / b) < 1 ? 1 : a < 0 ? 2 : 0; }

struct DenseFront {
    int size, candidate_count;  // only the leading, fully summed, columns may be pivots
    double *entries;            // the candidates' columns, and all of a small front. Zeros follow the last row.
    int *indices;               // swapped along with the rows
    InversePivot *pivots;
    int eliminated = 0, negative = 0;
    int most_negative = size;      // with more, the elimination stops
    bool has_zero_column = false;  // then the matrix is singular, and the elimination stops

    std::size_t stride() const { return size + widest_block; }
    double *column(int j) const { return entries + j * stride(); }
    bool must_stop() const { return has_zero_column || negative > most_negative; }
};

// Afterwards the first `eliminated` columns hold L, and the others that the front has hold the Schur complement.
// A pivot is taken only if it makes no entry of L larger than 1 / threshold.
void eliminate(DenseFront &front, double threshold, int thread_count, Arena<double> &workspace, Watch &watch);

}  // namespace alrel
