#include "products.hpp"

#include <cmath>

namespace alrel::convexity {
namespace {

using nonsmooth::Kind;
using nonsmooth::Term;

bool agree(double a, double b) { return std::isfinite(a - b) && std::fabs(a - b) <= rounding * std::fabs(a); }

}  // namespace

Curvature Products::curvature(int node) {
    const int a = graph_.operand(node, 0).node, b = graph_.operand(node, 1).node;
    const bool is_quotient = graph_.is(node, Op::Divide);
    const Power first = as_power(a), second = as_power(b);
    if (first.base == second.base) {
        const double exponent = is_quotient ? first.exponent - second.exponent : first.exponent + second.exponent;
        const double sign = first.sign * second.sign;
        powers_[node] = Power{first.base, exponent, sign};
        return scaled(power(known_[first.base], exponent), sign);
    }
    if (is_quotient && graph_[a].kind == Kind::Constant) {
        if (graph_.is_zero(a)) return constant(0);
        return scaled(power(known_[b], -1), graph_[a].value);
    }
    if (const std::optional<Line> line = as_line(a, b); line && line->offset == 0)
        return scaled(power(known_[b], is_quotient ? 0 : 2), line->slope);
    Curvature result = product(known_[a], is_quotient ? power(known_[b], -1) : known_[b]);
    Curvature special;
    if (is_quotient) special = linear_fraction(a, b);
    else if (known_[a].is_affine()) special = affine_times_sum(a, b);
    else if (known_[b].is_affine()) special = affine_times_sum(b, a);
    result.is_convex |= special.is_convex;
    result.is_concave |= special.is_concave;
    return completed(result);
}

Products::Power Products::as_power(int given) const {
    const auto [node, factor] = graph_.unscaled({given});
    const double sign = factor > 0 ? 1 : -1;
    if (powers_[node]) return {powers_[node]->base, powers_[node]->exponent, sign * powers_[node]->sign};
    if (graph_.is(node, Op::Sqrt)) return {graph_.operand(node, 0).node, 0.5, sign};
    if (graph_.is(node, Op::Power))
        if (const nonsmooth::Expression exponent = graph_[graph_.operand(node, 1).node]; exponent.kind == Kind::Constant)
            return {graph_.operand(node, 0).node, exponent.value, sign};
    return {node, 1, sign};
}

// The node as a function of the node t, if it is a line.
std::optional<Products::Line> Products::as_line(int node, int t) const {
    if (node == t) return Line{1, 0};
    const auto is_sum = [&](int of) { return graph_[of].kind == Kind::Sum; };
    const auto count = [&](int of) { return is_sum(of) ? graph_[of].count : 1; };
    const auto term = [&](int of, int k) { return is_sum(of) ? graph_.operand(of, k) : Term{of}; };
    const auto added = [&](int of) { return is_sum(of) ? graph_[of].value : 0.0; };
    if (count(node) == 1 && term(node, 0).node == t) return Line{term(node, 0).factor, added(node)};
    if (count(node) != count(t)) return std::nullopt;
    const double slope = term(node, 0).factor / term(t, 0).factor;
    for (int k = 0; k < count(t); ++k)
        if (term(node, k).node != term(t, k).node || !agree(term(node, k).factor, slope * term(t, k).factor)) return std::nullopt;
    const double carried = slope * added(t);
    return Line{slope, agree(added(node), carried) ? 0.0 : added(node) - carried};
}

// (slope t + offset) / t = slope + offset / t
Curvature Products::linear_fraction(int numerator, int denominator) const {
    const std::optional<Line> line = as_line(numerator, denominator);
    return line ? scaled(power(known_[denominator], -1), line->offset) : Curvature{};
}

Curvature Products::affine_times_sum(int a, int node) {
    if (known_[node].is_affine()) {
        const std::optional<Line> line = as_line(a, node);
        return line ? scaled(convex, line->slope) : Curvature{};
    }
    if (graph_[node].kind != Kind::Sum) return affine_times_term(a, node);
    Curvature total = affine;
    for (int k = 0; k < graph_[node].count && (total.is_convex || total.is_concave); ++k) {
        const Term term = graph_.operand(node, k);
        total = sum(total, scaled(affine_times_term(a, term.node), term.factor));
    }
    return total;
}

Curvature Products::affine_times_term(int a, int node) {
    const bool is_logarithm = graph_.is(node, Op::Log) || graph_.is(node, Op::Log10);
    if (!is_logarithm && !graph_.is(node, Op::Exp)) return {};
    const int t = graph_.operand(node, 0).node;
    if (const Term inner = graph_.unscaled({t}); is_logarithm && inner.factor > 0 && graph_.is(inner.node, Op::Divide)) {
        const int numerator = graph_.operand(inner.node, 0).node, denominator = graph_.operand(inner.node, 1).node;
        const Curvature direct = relative_entropy(a, numerator, denominator);
        return direct.is_convex || direct.is_concave ? direct : scaled(relative_entropy(a, denominator, numerator), -1);
    }
    const std::optional<Line> line = as_line(a, t);
    if (!line || !known_[t].is_affine()) return {};
    // By t, the second derivative of a log t has the sign of slope t - offset, and that of a exp t the sign of a + 2 slope.
    nonsmooth::Range of_t = ranges_[t];
    if (is_logarithm) of_t = {std::fmax(of_t.lower, 0), std::fmax(of_t.upper, 0)};
    const nonsmooth::Range varying = of_t.times(line->slope);
    const double rest = is_logarithm ? -line->offset : line->offset + 2 * line->slope;
    Curvature result;
    result.is_convex = varying.lower + rest >= 0;
    result.is_concave = varying.upper + rest <= 0;
    return result;
}

// Of a log(u / v), where a is a multiple of u. For a concave v, u log(u / v) is convex.
Curvature Products::relative_entropy(int a, int u, int v) const {
    const std::optional<Line> line = as_line(a, u);
    if (!line || line->offset != 0 || !known_[u].is_affine()) return {};
    if (!known_[v].is_concave || (known_[u].sign <= 0 && known_[v].sign <= 0)) return {};
    return scaled(convex, line->slope);
}

}  // namespace alrel::convexity
