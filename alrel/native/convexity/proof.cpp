#include "proof.hpp"

#include <algorithm>
#include <cmath>
#include <memory>

#include "../loops.hpp"
#include "../nonsmooth/spellings.hpp"
#include "products.hpp"
#include "quadratics.hpp"

namespace alrel::convexity {
namespace {

using nonsmooth::Expression;
using nonsmooth::Expressions;
using nonsmooth::Kind;
using nonsmooth::Range;
using nonsmooth::Ranges;

constexpr double pi = 3.141592653589793;
constexpr double most_half_turns = 1e6;  // farther out, rounding blurs where they end

// The sine is concave where it is positive, and convex where it is negative.
Curvature sine(const Curvature &argument, Range range) {
    const double half_turns = std::floor(range.lower / pi);
    if (!argument.is_affine() || std::fabs(half_turns) > most_half_turns || range.upper / pi > half_turns + 1) return {};
    Curvature result = convex;
    result.sign = -1;
    return scaled(completed(result), std::fmod(half_turns, 2) == 0 ? -1 : 1);
}

// Of an odd, increasing function that bends in this way where its argument is positive.
Curvature odd_function(const Curvature &argument, int bend) {
    Curvature result = increasing(argument, bend * argument.sign);
    result.sign = argument.sign;
    return result;
}

class Analysis {
public:
    Analysis(const Expressions &graph, Ranges &ranges)
        : graph_(graph), ranges_(ranges), is_tried_as_quadratic_(graph.size()), is_tried_as_squares_(graph.size()),
          products_(graph, ranges, known_), quadratics_(graph, known_) {}

    // Finds each node's curvature, and returns whether all have convex domains. That includes terms which have cancelled.
    bool run() {
        known_.reserve(graph_.size());
        for (int node = 0; node < graph_.size(); ++node) {
            std::optional<Curvature> found = of_node(node);
            if (!found) return false;
            const Range range = ranges_[node];
            if (!found->sign && range.lower >= 0) found->sign = 1;
            if (!found->sign && range.upper <= 0) found->sign = -1;
            if (range.lower > 0 || range.upper < 0) found->is_nonzero = true;
            known_.push_back(completed(*found));
        }
        return true;
    }

    bool is_convex(int node, double factor) { return known_[node].is_convex_times(factor) || quadratics_.is_convex(node, factor); }

private:
    // Nothing, here and below, if the domain may not be convex.
    std::optional<Curvature> of_node(int node) {
        const Expression at = graph_[node];
        if (!std::isfinite(at.value)) return std::nullopt;
        switch (at.kind) {
        case Kind::Constant: return constant(at.value);
        case Kind::Variable: return affine;
        case Kind::Sum: return of_sum(node);
        case Kind::Operation: return of_operation(node);
        default: return std::nullopt;
        }
    }

    std::optional<Curvature> of_sum(int node) const {
        std::optional<Curvature> total;
        if (graph_[node].value != 0) total = constant(graph_[node].value);
        for (int k = 0; k < graph_[node].count; ++k) {
            const auto [of, factor] = graph_.operand(node, k);
            if (!std::isfinite(factor)) return std::nullopt;
            const Curvature term = scaled(known_[of], factor);
            total = total ? sum(*total, term) : term;
        }
        return total;
    }

    std::optional<Curvature> of_operation(int node) {
        const Expression at = graph_[node];
        const int first = graph_.operand(node, 0).node, last = graph_.operand(node, at.count - 1).node;
        try_as_quadratic(first);
        try_as_quadratic(last);
        if (at.op == Op::Sqrt || at.op == Op::Power || at.op == Op::Divide) try_as_sum_of_squares(first);
        const Curvature &a = known_[first], &b = known_[last];
        const Range range = ranges_[first];
        const bool is_within_one = range.lower >= -1 && range.upper <= 1;
        switch (at.op) {
        case Op::Multiply: return products_.curvature(node);
        case Op::Divide: return on_domain(has_convex_power_domain(b, -1), products_.curvature(node));
        case Op::Sqrt: return of_power(first, 0.5);
        case Op::Power:
            if (graph_[last].kind == Kind::Constant) return of_power(first, graph_[last].value);
            if (graph_[first].kind != Kind::Constant || graph_[first].value <= 0) return std::nullopt;
            return graph_[first].value == 1 ? constant(1) : exponential(scaled(b, std::log(graph_[first].value)));
        case Op::SignedPower:
            if (graph_[last].kind != Kind::Constant || graph_[last].value <= 0) return std::nullopt;
            return a.sign ? scaled(power(magnitude(a), graph_[last].value), a.sign) : Curvature{};
        case Op::Exp: return exponential(a);
        case Op::Log: case Op::Log10: return on_domain(has_convex_logarithm_domain(a), logarithm(a));
        case Op::Abs: return magnitude(a);
        case Op::Max: return maximum(a, b);
        case Op::Min: return scaled(maximum(scaled(a, -1), scaled(b, -1)), -1);
        case Op::Cosh: return exponential(increasing(magnitude(a), 1));  // log cosh is convex, and grows with the magnitude
        case Op::Sin: return sine(a, range);
        case Op::Cos: return sine(a, {range.lower + pi / 2, range.upper + pi / 2});
        case Op::Sinh: return odd_function(a, 1);
        case Op::Tanh: case Op::Atan: case Op::Asinh: return odd_function(a, -1);
        case Op::Logistic: return increasing(a, -a.sign);
        case Op::Tan: return on_domain(range.lower >= -pi / 2 && range.upper <= pi / 2, odd_function(a, 1));
        case Op::Asin: return on_domain(a.is_affine() || is_within_one, odd_function(a, 1));
        case Op::Acos: return on_domain(a.is_affine() || is_within_one, scaled(increasing(a, a.sign), -1));
        case Op::Atanh: return on_domain(a.is_affine() || (range.lower > -1 && range.upper < 1), odd_function(a, 1));
        case Op::Acosh: return on_domain(a.is_concave, increasing(a, -1));
        case Op::If: case Op::Not: case Op::Less: case Op::LessEqual: case Op::Equal: return Curvature{};  // they may have become a maximum
        default: return std::nullopt;
        }
    }

    static std::optional<Curvature> on_domain(bool is_convex, const Curvature &result) {
        if (!is_convex) return std::nullopt;
        return result;
    }

    std::optional<Curvature> of_power(int base, double exponent) const {
        return on_domain(has_convex_power_domain(known_[base], exponent), power(known_[base], exponent));
    }

    // This and the next are only for an operation's operand. The partial sums on the way to it would make the work quadratic.
    void try_as_quadratic(int node) {
        Curvature &f = known_[node];
        if (f.is_convex || f.is_concave || !is_first_try(node, is_tried_as_quadratic_)) return;
        const bool is_convex = quadratics_.is_convex(node, 1);
        f.is_concave = !is_convex && quadratics_.is_convex(node, -1);
        f.is_convex = is_convex;
        f = completed(f);
    }

    void try_as_sum_of_squares(int node) {
        Curvature &f = known_[node];
        if (!f.is_convex || f.is_concave || f.sign < 0 || f.convex_exponent >= 2) return;
        if (!is_first_try(node, is_tried_as_squares_) || !quadratics_.is_sum_of_squares(node)) return;
        f.sign = 1;
        f.convex_exponent = 2;
        f = completed(f);
    }

    // A node that is neither a sum nor a product gets no try.
    bool is_first_try(int node, std::vector<bool> &is_tried) const {
        if (is_tried[node]) return false;
        is_tried[node] = true;
        return graph_[node].kind == Kind::Sum || graph_.is(node, Op::Multiply);
    }

    const Expressions &graph_;
    Ranges &ranges_;
    std::vector<Curvature> known_;
    std::vector<bool> is_tried_as_quadratic_, is_tried_as_squares_;
    Products products_;
    Quadratics quadratics_;
};

struct Need {
    bool convex, concave;
};

// Of the function at this place among the rows and the objective.
Need need_of(const Evaluator &evaluator, const nonsmooth::Bounds &bounds, int place) {
    if (place == evaluator.row_count) return {!bounds.maximize, bounds.maximize};
    return {bounds.row_upper[place] < infinity, bounds.row_lower[place] > -infinity};
}

bool meet_their_needs(const Evaluator &evaluator, const nonsmooth::Bounds &bounds, const std::vector<int> &places) {
    Expressions graph(evaluator, places, bounds.lower, bounds.upper);
    Ranges ranges(graph, bounds.lower, bounds.upper);
    const bool may_have_kink = std::any_of(graph.roots.begin(), graph.roots.end(), [&](int root) { return graph[root].may_have_kink; });
    const std::vector<int> roots = may_have_kink ? with_plain_maxima(graph, ranges, rounding) : graph.roots;
    Analysis analysis(graph, ranges);
    if (!analysis.run()) return false;
    for (std::size_t k = 0; k < places.size(); ++k) {
        const Need need = need_of(evaluator, bounds, places[k]);
        if (need.convex && !analysis.is_convex(roots[k], 1)) return false;
        if (need.concave && !analysis.is_convex(roots[k], -1)) return false;
    }
    return true;
}

}  // namespace

bool is_convex_program(const Evaluator &evaluator, const nonsmooth::Bounds &bounds) {
    const std::unique_ptr<bool[]> is_fixed(new bool[evaluator.variable_count]);
    for (int j = 0; j < evaluator.variable_count; ++j) is_fixed[j] = bounds.lower[j] == bounds.upper[j];
    const std::vector<int> degrees = evaluator.degrees(is_fixed.get());
    std::vector<int> nonlinear;
    std::optional<int> equation;
    for (int place = 0; place <= evaluator.row_count; ++place) {
        const Need need = need_of(evaluator, bounds, place);
        if (degrees[place] <= 1 || (!need.convex && !need.concave)) continue;
        nonlinear.push_back(place);
        if (need.convex && need.concave && !equation) equation = place;
    }
    // One such equation spares the graph of all the rest, unless the values of fixed variables make it linear.
    if (equation && !meet_their_needs(evaluator, bounds, {*equation})) return false;
    return nonlinear.empty() || meet_their_needs(evaluator, bounds, nonlinear);
}

}  // namespace alrel::convexity
