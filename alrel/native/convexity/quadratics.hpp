// Multiplies out the products of affine functions in a sum, whose curvature shows only when they are taken together.
#pragma once

#include "../nonsmooth/expressions.hpp"
#include "curvature.hpp"
#include "semidefinite.hpp"

namespace alrel::convexity {

// All answers together take work in proportion to the graph. Once that is spent, they are false.
class Quadratics {
public:
    // `known` must have the curvature of all nodes below the one in question.
    Quadratics(const nonsmooth::Expressions &graph, const std::vector<Curvature> &known);

    // Whether this multiple of the node is a convex quadratic plus other convex terms.
    bool is_convex(int node, double factor);
    // Whether the node is a quadratic that is never negative, plus other squares. Its root is then convex.
    bool is_sum_of_squares(int node);

private:
    enum class Goal { convex, sum_of_squares };
    struct Product {
        int first, second;  // affine nodes, or the number one
        double factor;
        bool is_square;  // it meets the goal by itself
    };

    bool reaches(Goal goal, int node, double factor);
    std::optional<std::vector<Product>> products(Goal goal, int node, double factor);
    bool multiply_out(double factor, std::vector<Monomial> &monomials);
    bool flatten(Goal goal, const Product &product);
    bool flatten(Goal goal, int node, nonsmooth::Terms &terms);
    bool can_spend(double work);

    const nonsmooth::Expressions &graph_;
    const std::vector<Curvature> &known_;
    double work_left_;
    nonsmooth::Terms first_, second_;  // the factors of the product that was flattened last
    nonsmooth::Terms pending_;
};

}  // namespace alrel::convexity
