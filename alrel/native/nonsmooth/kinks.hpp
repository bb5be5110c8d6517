// Which nodes have a kink within the bounds: an absolute value, a maximum, a minimum, or a Euclidean norm.
#pragma once

#include <map>

#include "ranges.hpp"

namespace alrel::nonsmooth {

class Kinks {
public:
    Kinks(const Expressions &graph, Ranges &ranges, const std::vector<int> &roots);

    // 1 for a term that is convex in its operands, -1 for a minimum, and 0 for a node that is smooth in all its uses.
    int convexity(int node);
    // Those of a maximum or a minimum, through nested ones. A piece that the bounds keep from mattering is left out.
    Terms pieces(int node);

private:
    struct Product {
        std::map<int, double> exponents;  // by factor
        bool is_negative = false;
    };

    void add_factors(Product &product, int node, double exponent, int depth);
    Product factors(int node);
    bool is_sum_of_squares(int node, int depth);
    bool is_smoothed(int node, const Product &product);

    const Expressions &graph_;
    Ranges &ranges_;
    const std::vector<int> uses_;
    std::vector<bool> shows_kink_;  // some use of the node would pass its kink on
};

}  // namespace alrel::nonsmooth
