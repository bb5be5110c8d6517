#include "front.hpp"

#include <algorithm>
#include <cmath>

#include "products.hpp"
#include "../loops.hpp"

namespace alrel {
namespace {

constexpr int panel_width = 12, block_width = 96;

// Pivots are sought, and applied one by one, within a panel of columns. The other candidates get
// them later in one product, except in a small front, where `update_end` covers it all.
struct Panel {
    DenseFront &front;
    int end, update_end;
    double threshold;

    ALREL_INLINE double &at(int i, int j) const { return i >= j ? front.column(j)[i] : front.column(i)[j]; }

    // The largest entry of column j, apart from the rows j and `skipped`.
    ALREL_INLINE double largest_other(int j, int skipped) const {
        double most = 0;
        const double *column = front.column(j);
        const int plain = std::max(j, skipped) + 1;
        for (int i = front.eliminated; i < plain; ++i)
            if (i != j && i != skipped) most = std::max(most, std::fabs(at(i, j)));
#ifdef __clang__  // which vectorizes a maximum only of integers
        return std::max(most, largest(column + plain, std::max(front.size - plain, 0)));
#else
#pragma omp simd reduction(max : most)
        for (int i = plain; i < front.size; ++i) most = most > std::fabs(column[i]) ? most : std::fabs(column[i]);
        return most;
#endif
    }

    ALREL_INLINE void swap(int a, int b) const {
        if (a == b) return;
        std::swap(front.indices[a], front.indices[b]);
        std::swap(at(a, a), at(b, b));
        for (int i = 0; i < front.size; ++i)
            if (i != a && i != b) std::swap(at(i, a), at(i, b));
    }

    ALREL_INLINE void take_single() const {
        const int k = front.eliminated++, size = front.size;
        double *__restrict pivot = front.column(k);
        const double inverse = 1 / pivot[k];
        for (int j = k + 1; j < update_end; ++j) {
            const double factor = pivot[j] * inverse;
            if (factor == 0) continue;
            double *__restrict column = front.column(j);
            for (int i = j; i < size; ++i) column[i] -= factor * pivot[i];
        }
        for (int i = k + 1; i < size; ++i) pivot[i] *= inverse;
        front.pivots[k] = {inverse, 0};
        front.negative += inverse < 0;
    }

    ALREL_INLINE void take_pair() const {
        const int k = front.eliminated, size = front.size;
        double *__restrict first = front.column(k), *__restrict second = front.column(k + 1);
        invert_pair(first[k], first[k + 1], second[k + 1], front.pivots + k);
        front.negative += negative_in_pair(first[k], first[k + 1], second[k + 1]);
        const double p = front.pivots[k].diagonal, q = front.pivots[k].coupling, r = front.pivots[k + 1].diagonal;
        for (int j = k + 2; j < update_end; ++j) {
            const double by_first = p * first[j] + q * second[j], by_second = q * first[j] + r * second[j];
            double *__restrict column = front.column(j);
            for (int i = j; i < size; ++i) column[i] -= by_first * first[i] + by_second * second[i];
        }
        for (int i = k + 2; i < size; ++i) {
            const double u = first[i], v = second[i];
            first[i] = p * u + q * v;
            second[i] = q * u + r * v;
        }
        first[k + 1] = 0;
        front.eliminated += 2;
    }

    ALREL_INLINE void try_pivot(int j) const {
        const int k = front.eliminated;
        const double diagonal = std::fabs(at(j, j));
        const double others = largest_other(j, j);
        if (!(diagonal + others > 1e-300)) {
            front.has_zero_column = true;
            return;
        }
        if (diagonal > 1e-300 && diagonal >= threshold * others) {
            swap(k, j);
            return take_single();
        }
        int partner = j;
        double coupling = 1e-300;
        for (int i = k; i < end; ++i)
            if (i != j && std::fabs(at(i, j)) > coupling) coupling = std::fabs(at(partner = i, j));
        if (partner == j) return;
        const double in_j = threshold * largest_other(j, partner), in_partner = threshold * largest_other(partner, j);
        if (!is_stable_pair(at(j, j), coupling, at(partner, partner), in_j, in_partner)) return;
        swap(k, j);
        swap(k + 1, partner == k ? j : partner);
        take_pair();
    }

    // Sweeps until a whole sweep finds no pivot.
    template <int lanes> static ALREL_INLINE void run(const Panel &panel) {
        for (int before = -1; before < panel.front.eliminated && !panel.front.has_zero_column;) {
            before = panel.front.eliminated;
            for (int j = before; j < panel.end; j = std::max(j + 1, panel.front.eliminated)) panel.try_pivot(j);
        }
    }
};

}  // namespace

void eliminate(DenseFront &front, double threshold, int thread_count, Arena<double> &workspace, Watch &watch) {
    if (front.size <= most_small_rows) return Panel::run<2>({front, front.candidate_count, front.size, threshold});
    // Panels update only their block, and blocks the rest, so that the large products are deep ones.
    // Columns that fail stay at the head of the next panel.
    for (int end = front.eliminated; end < front.candidate_count && !front.has_zero_column;) {
        if (end) watch.poll();
        const int block_pivot = front.eliminated, block_end = std::min(front.candidate_count, end + block_width);
        while (end < block_end) {
            const int panel_pivot = front.eliminated;
            end = std::min(block_end, end + std::max(panel_width, end - panel_pivot));
            run_vectorized<Panel>(Panel{front, end, end, threshold});
            if (front.negative > front.most_negative) return;
            update_trailing(front, panel_pivot, end, block_end, 1, workspace);
        }
        update_trailing(front, block_pivot, block_end, front.candidate_count, thread_count, workspace);
    }
}

}  // namespace alrel
