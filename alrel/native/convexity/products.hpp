// Products and quotients of operands that move together, such as x log x, which no rule for independent ones proves.
#pragma once

#include "../nonsmooth/ranges.hpp"
#include "curvature.hpp"

namespace alrel::convexity {

class Products {
public:
    // `known` must have the curvature of all nodes below the one in question.
    Products(const nonsmooth::Expressions &graph, nonsmooth::Ranges &ranges, const std::vector<Curvature> &known)
        : graph_(graph), ranges_(ranges), known_(known), powers_(graph.size()) {}

    // Of a Multiply or a Divide. It must be asked about each of them, in the graph's order.
    Curvature curvature(int node);

private:
    // A multiple of base^exponent, by a number of this sign
    struct Power {
        int base;
        double exponent, sign;
    };
    // slope * t + offset
    struct Line {
        double slope, offset;
    };

    Power as_power(int node) const;
    std::optional<Line> as_line(int node, int t) const;
    Curvature linear_fraction(int numerator, int denominator) const;
    Curvature affine_times_sum(int a, int node);
    Curvature affine_times_term(int a, int node);
    Curvature relative_entropy(int a, int numerator, int denominator) const;

    const nonsmooth::Expressions &graph_;
    nonsmooth::Ranges &ranges_;
    const std::vector<Curvature> &known_;
    std::vector<std::optional<Power>> powers_;  // of the products that are powers of one base
};

}  // namespace alrel::convexity
