// What the variables' bounds say of each node: its range, by interval arithmetic, and where it is monotone.
#pragma once

#include "expressions.hpp"

namespace alrel::nonsmooth {

struct Range {
    double lower, upper;

    bool is_point() const { return lower == upper; }
    Range times(double factor) const;
};

// Of a node in one of its operands. One that may jump, or that does not depend on the operand, has `none`.
enum class Slope { increasing, decreasing, unknown, none };

// A maximum's range is open above, and a minimum's below. So all ranges also hold with a variable in such a term's place.
class Ranges {
public:
    Ranges(const Expressions &graph, const double *lower, const double *upper) : graph_(graph), lower_(lower), upper_(upper) {}

    Range operator[](int node);
    Slope slope(int node, int k);
    // Whether the operation needs its first operand to be positive.
    bool has_domain(int node);

private:
    Range compute(int node) const;

    const Expressions &graph_;
    const double *lower_, *upper_;
    std::vector<Range> ranges_;
};

}  // namespace alrel::nonsmooth
