// The layouts in which a vector register holds a block of rows, so that no loop has a remainder.
#pragma once

#include <cstddef>

#include "../vector_units.hpp"

namespace alrel {

template <int lanes> struct Register {
#ifdef ALREL_EXTENSIONS
    typedef double Type __attribute__((vector_size(8 * lanes), aligned(8), may_alias));
#else
    using Type = double;
#endif
};

// So many rows of a column, in as many registers as they need. GCC keeps a vector that is wider than a register in memory.
template <int rows, int lanes> struct Block {
    using Part = typename Register<(rows < lanes ? rows : lanes)>::Type;
    static constexpr int size = rows, part_size = sizeof(Part) / sizeof(double), part_count = rows / part_size;
    Part parts[part_count];

    template <class Visit> static ALREL_INLINE void each(Visit visit) {
        ALREL_UNROLL
        for (int p = 0; p < part_count; ++p) visit(p);
    }
    ALREL_INLINE void clear() { each([&](int p) ALREL_INLINED { parts[p] = Part{}; }); }
    ALREL_INLINE void load(const double *from) { each([&](int p) ALREL_INLINED { parts[p] = *reinterpret_cast<const Part *>(from + p * part_size); }); }
    ALREL_INLINE void store(double *to) const { each([&](int p) ALREL_INLINED { *reinterpret_cast<Part *>(to + p * part_size) = parts[p]; }); }
    ALREL_INLINE void scale(double factor) { each([&](int p) ALREL_INLINED { parts[p] *= factor; }); }
    ALREL_INLINE void add(const double *from) { each([&](int p) ALREL_INLINED { parts[p] += *reinterpret_cast<const Part *>(from + p * part_size); }); }
    ALREL_INLINE void add(const double *from, double factor) {
        each([&](int p) ALREL_INLINED { parts[p] += *reinterpret_cast<const Part *>(from + p * part_size) * factor; });
    }
    ALREL_INLINE void add(const double *from, const Block &factors) {
        each([&](int p) ALREL_INLINED { parts[p] += *reinterpret_cast<const Part *>(from + p * part_size) * factors.parts[p]; });
    }
    ALREL_INLINE void subtract(const Block &other, double factor) { each([&](int p) ALREL_INLINED { parts[p] -= other.parts[p] * factor; }); }
};

// Writes first * a + second * b.
template <class Rows> ALREL_INLINE void combine(double *to, const double *first, double a, const double *second, double b) {
    Rows sum;
    sum.load(first), sum.scale(a), sum.add(second, b), sum.store(to);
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
