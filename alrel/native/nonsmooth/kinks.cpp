#include "kinks.hpp"

#include <cmath>

namespace alrel::nonsmooth {
namespace {

constexpr int deepest = 6;  // nesting of the products and sums that are taken apart

// To half of the digits. A mistake here only leaves a term as it is written.
bool are_proportional(const Expressions &graph, int a, int b) {
    if (a == b || graph[a].kind != Kind::Sum || graph[b].kind != Kind::Sum || graph[a].count != graph[b].count) return a == b;
    const auto agree = [&, ratio = graph.operand(a, 0).factor / graph.operand(b, 0).factor](double of_a, double of_b) {
        return static_cast<float>(of_a) == static_cast<float>(ratio * of_b);
    };
    for (int k = 0; k < graph[a].count; ++k)
        if (graph.operand(a, k).node != graph.operand(b, k).node || !agree(graph.operand(a, k).factor, graph.operand(b, k).factor)) return false;
    return agree(graph[a].value, graph[b].value);
}

}  // namespace

Kinks::Kinks(const Expressions &graph, Ranges &ranges, const std::vector<int> &roots)
    : graph_(graph), ranges_(ranges), uses_(graph.uses(roots)), shows_kink_(graph.size()) {
    for (int root : roots) shows_kink_[root] = true;
    const auto show_operands = [&](int node) {
        for (int k = 0; k < graph[node].count; ++k) shows_kink_[graph.operand(node, k).node] = true;
    };
    for (int node = graph.size() - 1; node >= 0; --node) {
        if (!shows_kink_[node] || !graph[node].may_have_kink) continue;
        const Product product = factors(node);
        for (const auto &[factor, exponent] : product.exponents)
            if (factor == node || is_smoothed(factor, product)) show_operands(factor);
            else shows_kink_[factor] = true;
    }
}

// Fixed variables count as numbers.
void Kinks::add_factors(Product &product, int node, double exponent, int depth) {
    const auto add = [&](int k, double power) { add_factors(product, graph_.operand(node, k).node, power, depth + 1); };
    const auto add_number = [&](double value) { product.is_negative ^= value < 0 && std::fmod(exponent, 2) != 0; };
    if (ranges_[node].is_point()) return add_number(ranges_[node].lower);
    if (depth < deepest) {
        if (const Term inner = graph_.unscaled({node}); inner.node != node) return add_number(inner.factor), add(0, exponent);
        if (graph_.is(node, Op::Multiply)) return add(0, exponent), add(1, exponent);
        if (graph_.is(node, Op::Divide)) return add(0, exponent), add(1, -exponent);
        if (graph_.is(node, Op::Power))
            if (const Range power = ranges_[graph_.operand(node, 1).node]; power.is_point()) return add(0, exponent * power.lower);
    }
    product.exponents[node] += exponent;
}

Kinks::Product Kinks::factors(int node) {
    Product product;
    add_factors(product, node, 1, 0);
    return product;
}

// As in |q|^2, max(q, 0)^2 and q |q|: the product vanishes at the kink, and so does its slope. A pole is no kink either.
bool Kinks::is_smoothed(int node, const Product &product) {
    int argument = node;
    if (graph_.is(node, Op::Abs) || graph_.is(node, Op::Sqrt)) argument = graph_.operand(node, 0).node;
    for (int k : {0, 1})
        if ((graph_.is(node, Op::Max) || graph_.is(node, Op::Min)) && graph_.is_zero(graph_.operand(node, k).node)) argument = graph_.operand(node, 1 - k).node;
    if (argument == node) return false;
    double beside = 0;  // the order to which the other factors vanish there
    for (const Term &summand : graph_.is(node, Op::Sqrt) ? graph_.summands(argument) : Terms{{argument}})
        if (const Product zero = factors(summand.node); zero.exponents.size() == 1)
            for (const auto &[factor, exponent] : product.exponents) beside += are_proportional(graph_, factor, zero.exponents.begin()->first) * exponent;
    const double order = product.exponents.at(node);
    return order >= 2 || (order > 0 ? beside >= 1 : beside == 0);
}

bool Kinks::is_sum_of_squares(int node, int depth) {
    if (ranges_[node].is_point()) return ranges_[node].lower >= 0;
    if (graph_[node].kind == Kind::Sum && graph_[node].count > 1) {
        const Terms terms = graph_.operands(node);
        const auto is_square = [&](const Term &term) { return term.factor > 0 && is_sum_of_squares(term.node, depth + 1); };
        return depth < deepest && graph_[node].value == 0 && std::all_of(terms.begin(), terms.end(), is_square);
    }
    const Product product = factors(node);
    return !product.is_negative && std::all_of(product.exponents.begin(), product.exponents.end(), [&](const auto &factor) {
        const bool is_sum = factor.second == 1 && factor.first != node && graph_[factor.first].kind == Kind::Sum;
        return (factor.second > 0 && std::fmod(factor.second, 2) == 0) || (is_sum && is_sum_of_squares(factor.first, depth + 1));
    });
}

int Kinks::convexity(int node) {
    if (!shows_kink_[node] || graph_[node].kind != Kind::Operation || ranges_[node].is_point()) return 0;
    if (graph_.is(node, Op::Sqrt)) return ranges_[node].lower == 0 && is_sum_of_squares(graph_.operand(node, 0).node, 0);
    return graph_.is(node, Op::Min) ? -1 : graph_.is(node, Op::Max) || graph_.is(node, Op::Abs);
}

Terms Kinks::pieces(int node) {
    const int sign = convexity(node);
    Terms found, pending{{node}};
    while (!pending.empty()) {
        const Term given = pending.back();
        const auto [at, factor] = graph_.unscaled(given);
        pending.pop_back();
        // One that has other uses keeps a variable of its own, or a running maximum would be quadratic.
        const bool is_nested = uses_[given.node] == 1 && uses_[at] == 1 && !graph_.is(at, Op::Sqrt) && convexity(at) * factor * sign > 0;
        if (at != node && !is_nested) found.push_back({at, factor});
        else if (graph_.is(at, Op::Abs)) found.insert(found.end(), {{graph_.operand(at, 0).node, factor}, {graph_.operand(at, 0).node, -factor}});
        else pending.insert(pending.end(), {{graph_.operand(at, 1).node, factor}, {graph_.operand(at, 0).node, factor}});
    }
    const auto key = [](const Term &term) { return std::pair(term.node, -term.factor); };
    std::sort(found.begin(), found.end(), [&](const Term &a, const Term &b) { return key(a) < key(b); });
    found.erase(std::unique(found.begin(), found.end(), [&](const Term &a, const Term &b) { return key(a) == key(b); }), found.end());
    const auto range = [&](const Term &term) { return ranges_[term.node].times(sign * term.factor); };
    const auto is_lower = [&](const Term &a, const Term &b) { return std::pair(range(a).lower, range(a).upper) < std::pair(range(b).lower, range(b).upper); };
    const Term highest = *std::max_element(found.begin(), found.end(), is_lower);
    const auto is_outdone = [&](const Term &term) { return key(term) != key(highest) && range(term).upper <= range(highest).lower; };
    found.erase(std::remove_if(found.begin(), found.end(), is_outdone), found.end());
    return found;
}

}  // namespace alrel::nonsmooth
