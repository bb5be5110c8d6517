#include "trailing_update.hpp"

#include <algorithm>
#include <cstring>

#include "../threads.hpp"
#include "../vector_units.hpp"

namespace alrel {
namespace {

// L and L D are packed in strips of `strip` rows, which the product then reads in order.
constexpr int strip = 24;
constexpr int band_height = 4 * strip;  // these rows of L stay in the cache while L D streams past
constexpr double flops_per_thread = 4e6;  // below this, starting a thread costs more than it saves

#ifdef ALREL_EXTENSIONS
template <int lanes> struct Pack {
    typedef double Type __attribute__((vector_size(8 * lanes), aligned(8), may_alias));
};
#else
template <int lanes> struct Pack {
    struct Type {
        double lane[lanes];
        Type operator*(double factor) const { Type r; for (int i = 0; i < lanes; ++i) r.lane[i] = lane[i] * factor; return r; }
        void operator-=(const Type &other) { for (int i = 0; i < lanes; ++i) lane[i] -= other.lane[i]; }
    };
};
#endif

struct Product {
    double *target;
    std::size_t stride;
    int size, column_count, depth;
    const double *left, *right;

    const double *packed(const double *base, int row) const {
        return base + static_cast<std::size_t>(row / strip) * strip * depth + row % strip;
    }

    // One tile, held in registers.
    template <int lanes, int width> ALREL_INLINE void subtract_tile(int i, int j, double *tile, std::size_t step) const {
        using Vector = typename Pack<lanes>::Type;
        Vector sums[width][3];
        for (int c = 0; c < width; ++c)
            for (int r = 0; r < 3; ++r) sums[c][r] = reinterpret_cast<const Vector *>(tile + c * step)[r];
        const double *a = packed(left, i), *b = packed(right, j);
        for (int k = 0; k < depth; ++k, a += strip, b += strip) {
            Vector column[3];
            for (int r = 0; r < 3; ++r) column[r] = reinterpret_cast<const Vector *>(a)[r];
            for (int c = 0; c < width; ++c) {
                for (int r = 0; r < 3; ++r) sums[c][r] -= column[r] * b[c];
#if defined(__clang__) && defined(__x86_64__)
                // Every register is taken. clang would load the next b early, and spill a sum to make room for it.
                __asm__ volatile("" ::: "memory");
#endif
            }
        }
        for (int c = 0; c < width; ++c)
            for (int r = 0; r < 3; ++r) reinterpret_cast<Vector *>(tile + c * step)[r] = sums[c][r];
    }

    // Tiles on the diagonal also write above it, where the front keeps nothing.
    template <int lanes> static ALREL_INLINE void run(const Product &p, int share, int share_count) {
        constexpr int height = 3 * lanes, width = lanes == 8 ? 8 : 4;
        for (int band = share * band_height; band < p.size; band += share_count * band_height)
            for (int j = 0, end = std::min(p.size, band + band_height); j < std::min(end, p.column_count); j += width)
                for (int i = std::max(band, j / height * height); i < end; i += height) {
                    double *tile = p.target + j * p.stride + i;
                    if (i + height <= p.size && j + width <= p.column_count) {
                        p.subtract_tile<lanes, width>(i, j, tile, p.stride);
                        continue;
                    }
                    double edge[width * height] = {};
                    p.subtract_tile<lanes, width>(i, j, edge, height);
                    for (int c = 0; c < std::min(width, p.column_count - j); ++c)
                        for (int r = 0; r < std::min(height, p.size - i); ++r) tile[c * p.stride + r] += edge[c * height + r];
                }
    }
};

}  // namespace

void update_trailing(const DenseFront &front, int first_pivot, int first_column, int end_column, int thread_count,
                     std::vector<double> &workspace) {
    const int size = front.size - first_column, depth = front.eliminated - first_pivot;
    const int column_count = end_column - first_column;
    if (column_count == 0 || depth == 0) return;
    const std::size_t packed_size = static_cast<std::size_t>((size + strip - 1) / strip) * strip * depth;
    if (workspace.size() < 2 * packed_size) workspace.resize(2 * packed_size);
    double *left = workspace.data(), *right = left + packed_size;

    for (int k = 0; k < depth; ++k) {
        // Column k of L D is own * (column k of L) + other * (its partner in a 2x2 pivot).
        const InversePivot *pivot = front.pivots + first_pivot + k;
        const int partner = pivot->coupling != 0 ? 1 : k > 0 && pivot[-1].coupling != 0 ? -1 : 0;
        double own = 1 / pivot->diagonal, other = 0;
        if (partner) {
            const double coupling = pivot[std::min(partner, 0)].coupling;
            other = 1 / (coupling - pivot->diagonal / coupling * pivot[partner].diagonal);
            own = -pivot[partner].diagonal / coupling * other;
        }
        const double *l = front.column(first_pivot + k) + first_column, *m = front.column(first_pivot + k + partner) + first_column;
        for (int i = 0; i < size; i += strip) {
            const std::size_t at = static_cast<std::size_t>(i) * depth + k * strip;
            const int rows = std::min(strip, size - i);
            const auto pack = [&](double *__restrict target, auto entry) {
                if (rows == strip) for (int r = 0; r < strip; ++r) target[r] = entry(i + r);
                else for (int r = 0; r < strip; ++r) target[r] = r < rows ? entry(i + r) : 0.0;
            };
            pack(left + at, [&](int r) { return l[r]; });
            if (i < column_count) pack(right + at, [&](int r) { return own * l[r] + other * m[r]; });
        }
    }

    const Product product{front.column(first_column) + first_column, static_cast<std::size_t>(front.size), size, column_count,
                          depth, left, right};
    const int shares = static_cast<int>(std::clamp<double>(1.0 * size * column_count * depth / flops_per_thread, 1, thread_count));
    in_parallel(shares, [&](int share) {
        if (size > 4 * strip) run_vectorized<Product, true>(product, share, shares);
        else run_vectorized<Product>(product, share, shares);
    });
}

}  // namespace alrel
