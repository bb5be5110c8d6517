// Adds a child's Schur complement to its parent's front.
#pragma once

#include "blocks.hpp"

namespace alrel {

// Row i of the source goes to row places[i] - shift of the target. The places rise.
template <class Target> struct ExtendAdd {
    Triangle source;
    const int *places;
    Target target;
    int shift;

    // In a mesh, a child's rows lie in a few runs of the parent's, and a run is added with vector instructions.
    template <int width, int lanes> ALREL_INLINE void add_columns(int j) const {
        const double *from[width];
        double *to[width];
        ALREL_UNROLL
        for (int c = 0; c < width; ++c) {
            from[c] = source.column(j + c), to[c] = target.column(places[j + c] - shift);
            ALREL_UNROLL
            for (int r = c; r < width; ++r) to[c][places[j + r] - shift] += from[c][j + r];
        }
        for (int i = j + width; i < source.size;) {
            const int row = places[i] - shift;
            if (i + 4 <= source.size && places[i + 3] == places[i] + 3) {
                ALREL_UNROLL
                for (int c = 0; c < width; ++c) {
                    Block<4, lanes> sum;
                    sum.load(to[c] + row), sum.add(from[c] + i), sum.store(to[c] + row);
                }
                i += 4;
            } else {
                ALREL_UNROLL
                for (int c = 0; c < width; ++c) to[c][row] += from[c][i];
                ++i;
            }
        }
    }

    // Adds the source's columns from `begin` to `end`.
    template <int lanes> static ALREL_INLINE void run(const ExtendAdd &given, int begin, int end) {
        const ExtendAdd adding = given;
        for (; begin + 4 <= end; begin += 4) adding.template add_columns<4, lanes>(begin);
        if (begin + 2 <= end) adding.template add_columns<2, lanes>(begin), begin += 2;
        if (begin < end) adding.template add_columns<1, lanes>(begin);
    }
};

}  // namespace alrel
