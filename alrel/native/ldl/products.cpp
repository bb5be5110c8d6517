#include "products.hpp"

#include <algorithm>
#include <cstring>

#include "../loops.hpp"
#include "../threads.hpp"

namespace alrel {
namespace {

#ifdef __clang__
constexpr int tile_strips = 2;  // three take every register, and clang then spills one
#else
constexpr int tile_strips = 3;
#endif
constexpr int band_height = 96, pass_depth = 192;  // this much of L stays in the cache while L D streams past

template <int lanes> using BlockOf = Block<lanes == widest_block ? widest_block : 4, lanes>;

template <class Kernel, class... Arguments> void run_on_blocks(int block, const Arguments &...arguments) {
    if (block == widest_block) run_vectorized<Kernel, true>(arguments...);
    else run_vectorized<Kernel>(arguments...);
}

template <class Rows, int strips> struct Tile {
    static constexpr int block = Rows::size;
    Rows sums[block][strips];

    ALREL_INLINE void subtract(const Strips &left, int row, int first, const double *b, int depth) {
        const double *a = left.at(row, first);
        const std::size_t step = static_cast<std::size_t>(left.depth) * block;
        for (const double *end = b + depth * block; b != end; a += block, b += block) {
            Rows column[strips];
            ALREL_UNROLL
            for (int r = 0; r < strips; ++r) column[r].load(a + r * step);
            ALREL_UNROLL
            for (int c = 0; c < block; ++c) {
                ALREL_UNROLL
                for (int r = 0; r < strips; ++r) sums[c][r].subtract(column[r], b[c]);
            }
        }
    }

    template <class Visit> ALREL_INLINE void each(Visit visit) {
        ALREL_UNROLL
        for (int c = 0; c < block; ++c) {
            ALREL_UNROLL
            for (int r = 0; r < strips; ++r) visit(c, r * block, sums[c][r]);
        }
    }
};

// Subtracts left right' from the lower part of a target. Tiles also write above its diagonal, and under its last row.
template <class Target> struct Product {
    Target target;
    Strips left, right;
    bool is_target_zero;  // then it is not read
    Watch *watch;

    template <class Rows, int strips> ALREL_INLINE void subtract_tile(int i, int j, int first, int depth) const {
        Tile<Rows, strips> tile;
        double *corner = target.column(j) + i;
        const std::ptrdiff_t stride = target.column(j + 1) - target.column(j);
        const int last = std::min(Rows::size, right.rows - j) - 1;
        if (is_target_zero && !first) tile.each([&](int, int, auto &sum) ALREL_INLINED { sum.clear(); });
        else tile.each([&](int c, int r, auto &sum) ALREL_INLINED { sum.load(corner + std::min(c, last) * stride + r); });
        tile.subtract(left, i, first, right.at(j, first), depth);
        tile.each([&](int c, int r, auto &sum) ALREL_INLINED {
            if (c <= last) sum.store(corner + c * stride + r);
        });
    }

    template <int lanes> static ALREL_INLINE void run(const Product &product, int band) {
        using Rows = BlockOf<lanes>;
        constexpr int block = Rows::size;
        const Product p = product;
        const int end = std::min(p.left.rows, band + band_height);
        for (int first = 0; first == 0 || first < p.left.depth; first += pass_depth) {
            const int depth = std::min(pass_depth, p.left.depth - first);
            for (int j = 0; j < std::min(end, p.right.rows); j += block) {
                int i = std::max(band, j);
                for (; end - i > (tile_strips - 1) * block; i += tile_strips * block) p.template subtract_tile<Rows, tile_strips>(i, j, first, depth);
                if (end - i > block) p.template subtract_tile<Rows, 2>(i, j, first, depth);
                else if (i < end) p.template subtract_tile<Rows, 1>(i, j, first, depth);
            }
        }
    }

    void subtract(int thread_count) const {
        const int shares = shares_for(1.0 * left.rows * right.rows * left.depth, thread_count);
        const int bands = (left.rows + band_height - 1) / band_height;
        in_turns(shares, bands, [&](int k) {  // the longest band first
            if (watch && k) watch->poll();
            run_on_blocks<Product>(left.block, *this, (bands - 1 - k) * band_height);
        });
    }
};

struct Rectangle {
    double *entries;
    std::size_t stride;

    double *column(int j) const { return entries + j * stride; }
};

struct Packing {
    template <int lanes> static ALREL_INLINE void run(const DenseFront &front, int first_pivot, int first_row, const Strips &l, const Strips &ld) {
        using Rows = BlockOf<lanes>;
        constexpr int block = Rows::size;
        for (int k = 0; k < l.depth; ++k) {
            // Column k of L D is own * (column k of L) + other * (its partner in a 2x2 pivot).
            const InversePivot *pivot = front.pivots + first_pivot + k;
            const int partner = pivot->coupling != 0 ? 1 : k > 0 && pivot[-1].coupling != 0 ? -1 : 0;
            double own = 1 / pivot->diagonal, other = 0;
            if (partner) {
                const double coupling = pivot[std::min(partner, 0)].coupling;
                other = 1 / (coupling - pivot->diagonal / coupling * pivot[partner].diagonal);
                own = -pivot[partner].diagonal / coupling * other;
            }
            const double *a = front.column(first_pivot + k) + first_row, *b = front.column(first_pivot + k + partner) + first_row;
            Rows copied;
            for (int i = 0; i < l.rows; i += block) copied.load(a + i), copied.store(l.at(i, k));
            for (int i = 0; i < ld.rows; i += block) combine<Rows>(ld.at(i, k), a + i, own, b + i, other);
        }
    }
};

// Solves (L D) M' = A, where M is the square's unit triangle, and A the rows under it.
struct Solving {
    const DenseFront &front, &square;
    Strips l, ld;
    const double *triangle;  // M's strips, each up to the end of its diagonal block

    static std::size_t strip_start(std::size_t row, int block) { return row * (row + block) / 2; }

    template <class Rows, int strips> ALREL_INLINE void solve_rows(int i) const {
        constexpr int block = Rows::size;
        const int count = square.size;
        for (int first = 0; first < count; first += block) {
            Tile<Rows, strips> tile;
            tile.each([&](int c, int r, auto &sum) ALREL_INLINED {
                sum.load(front.column(square.indices[std::min(first + c, count - 1)]) + count + i + r);
            });
            const double *m = triangle + strip_start(first, block);
            tile.subtract(ld, i, 0, m, first);
            tile.each([&](int c, int r, auto &sum) ALREL_INLINED {
                ALREL_UNROLL
                for (int k = 0; k < c; ++k) sum.subtract(tile.sums[k][r / block], m[(first + k) * block + c]);
                sum.store(ld.at(i + r, first + c));
            });
        }
    }

    template <class Rows> ALREL_INLINE void divide_by_pivots(int i) const {
        constexpr int block = Rows::size;
        const double *from = ld.at(i, 0);
        double *to = l.at(i, 0);
        for (const InversePivot *pivot = square.pivots, *end = pivot + square.size; pivot != end; ++pivot, from += block, to += block) {
            prefetch(to, 256);  // the factors' memory is in no cache
            if (pivot->coupling == 0) {
                Rows divided;
                divided.load(from), divided.scale(pivot->diagonal), divided.store(to);
                continue;
            }
            combine<Rows>(to, from, pivot->diagonal, from + block, pivot->coupling);
            combine<Rows>(to + block, from, pivot->coupling, from + block, pivot[1].diagonal);
            ++pivot, from += block, to += block;
        }
    }

    template <int lanes> static ALREL_INLINE void run(const Solving &solving, int begin, int end, double *most) {
        using Rows = BlockOf<lanes>;
        constexpr int block = Rows::size;
        const Solving s = solving;
        for (int i = begin; i < end; i += tile_strips * block) {
            const int rows = std::min(end - i, tile_strips * block);
            if (rows > 2 * block) s.solve_rows<Rows, 3>(i);
            else if (rows > block) s.solve_rows<Rows, 2>(i);
            else s.solve_rows<Rows, 1>(i);
            for (int r = 0; r < rows; r += block) s.divide_by_pivots<Rows>(i + r);
        }
        *most = largest(s.l.at(begin, 0), Strips::room(end - begin, s.l.depth, block));
    }
};

}  // namespace

void pack_factors(const DenseFront &front, int first_pivot, int first_row, const Strips &l, const Strips &ld) {
    run_on_blocks<Packing>(l.block, front, first_pivot, first_row, l, ld);
}

void update_trailing(const DenseFront &front, int first_pivot, int first_column, int end_column, int thread_count, Arena<double> &workspace) {
    const int rows = front.size - first_column, columns = end_column - first_column, depth = front.eliminated - first_pivot;
    if (columns == 0 || depth == 0) return;
    const int block = block_for(rows);
    const std::size_t room = Strips::room(rows, depth, block);
    const Strips l{workspace.reserve(room + Strips::room(columns, depth, block)), rows, depth, block}, ld{l.entries + room, columns, depth, block};
    pack_factors(front, first_pivot, first_column, l, ld);
    Product<Rectangle>{{front.column(first_column) + first_column, front.stride()}, l, ld, false, nullptr}.subtract(thread_count);
}

double solve_below(const DenseFront &front, const DenseFront &square, const Strips &l, const Strips &ld, int thread_count,
                   Arena<double> &workspace) {
    const int block = l.block, count = square.size, bands = (l.rows + band_height - 1) / band_height;
    const std::size_t room = Solving::strip_start(ld.depth, block);
    double *triangle = workspace.reserve(room + bands), *band_maxima = triangle + room, *next = triangle;
    for (int row = 0; row < count; row += block)
        for (int k = 0; k < row + block; ++k, next += block)
            for (int r = 0; r < block; r += 4) std::memcpy(next + r, square.column(std::min(k, count - 1)) + row + r, 4 * sizeof(double));
    const Solving solving{front, square, l, ld, triangle};
    in_turns(shares_for(1.0 * l.rows * count * count, thread_count), bands, [&](int k) {
        run_on_blocks<Solving>(block, solving, k * band_height, std::min(l.rows, (k + 1) * band_height), band_maxima + k);
    });
    return largest(band_maxima, bands);
}

void write_complement(const Triangle &complement, const Strips &l, const Strips &ld, int thread_count, Watch &watch) {
    Product<Triangle>{complement, l, ld, true, &watch}.subtract(thread_count);
}

}  // namespace alrel
