// The layouts in which a vector register holds a block of rows, so that no loop has a remainder.
#pragma once

#include <cstddef>

#include "../vector_units.hpp"

namespace alrel {

#ifdef ALREL_EXTENSIONS
template <int block> struct Pack {
    typedef double Type __attribute__((vector_size(8 * block), aligned(8), may_alias));
};
#else
template <int block> struct Pack {
    struct Type {
        double lane[block];
        double operator[](int i) const { return lane[i]; }
        Type operator*(double factor) const { Type r; for (int i = 0; i < block; ++i) r.lane[i] = lane[i] * factor; return r; }
        Type operator*(const Type &other) const { Type r; for (int i = 0; i < block; ++i) r.lane[i] = lane[i] * other[i]; return r; }
        Type operator+(const Type &other) const { Type r = *this; r += other; return r; }
        void operator+=(const Type &other) { for (int i = 0; i < block; ++i) lane[i] += other[i]; }
        void operator-=(const Type &other) { for (int i = 0; i < block; ++i) lane[i] -= other[i]; }
    };
};
#endif

template <int block> ALREL_INLINE typename Pack<block>::Type &lanes_at(double *first) {
    return *reinterpret_cast<typename Pack<block>::Type *>(first);
}
template <int block> ALREL_INLINE const typename Pack<block>::Type &lanes_at(const double *first) {
    return *reinterpret_cast<const typename Pack<block>::Type *>(first);
}

constexpr int widest_block = 8;

// AVX-512 lowers the clock, which only a large front repays.
inline int block_for(int rows) { return widest_lanes == widest_block && rows > 96 ? widest_block : 4; }

constexpr int round_up(int count, int block) { return (count + block - 1) & -block; }

// A matrix as a sequence of strips. Each has `block` rows, and lists them column by column. Zeros fill the last one.
struct Strips {
    double *entries;
    int rows, depth, block;

    static std::size_t room(int rows, int depth, int block) { return static_cast<std::size_t>(round_up(rows, block)) * depth; }
    // `row` is the first of a strip.
    double *at(int row, int column) const { return entries + static_cast<std::size_t>(row) * depth + column * block; }
};

// A lower triangle by columns. Each group of `block` columns begins at its first one's diagonal, and all end at a
// multiple of `block`. With a block of one, it is packed.
struct Triangle {
    double *entries;
    int size, block;

    static std::size_t room(int size, int block) {
        const std::size_t height = round_up(size, block);
        return height * (height + block) / 2;
    }
    // To be indexed by the row.
    double *column(int j) const {
        const std::ptrdiff_t top = j & -block, height = round_up(size, block);
        return entries + (top * (2 * height - top + block) / 2 + (j - top) * (height - top) - top);
    }
};

}  // namespace alrel
