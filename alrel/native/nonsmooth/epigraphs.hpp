// Puts a hidden variable t in the place of each nonsmooth term, and adds rows that must not be negative:
//
//     t - a for each piece a of a maximum;   a - t for each of a minimum;   t - s / t for the norm sqrt(s), with t > 0.
//
// |a| is max(a, -a). These rows let t exceed its term, so they are exact where the model can only gain from a smaller t.
// The norm's row is convex, and keeps a bounded multiplier at the cone's apex, which t^2 - s would not.
#pragma once

#include "expressions.hpp"

namespace alrel::nonsmooth {

struct Bounds {
    const double *lower, *upper, *row_lower, *row_upper;
    bool maximize;
};

struct HiddenVariable {
    int node;  // the term
    Op op;
    int row_count;
    int owner;      // a function that holds the term: a row, or after them the objective
    bool is_exact;  // or else the model may gain from a t that exceeds its term
    double lower;   // its bound, if a function's domain needs one
};

struct Epigraphs {
    const Expressions *graph;
    std::vector<int> roots;  // the model's rows, the hidden ones in their variables' order, and the objective
    std::vector<HiddenVariable> hidden;
};

// Only the exact ones, unless `takes_all`. For `rounding`, see spellings.hpp.
Epigraphs find_epigraphs(Expressions &graph, const Bounds &bounds, bool takes_all, double rounding);

}  // namespace alrel::nonsmooth
