#include "quadratics.hpp"

#include <cmath>
#include <utility>

namespace alrel::convexity {
namespace {

using nonsmooth::Kind;
using nonsmooth::Term;
using nonsmooth::Terms;

constexpr int one = -1;  // in the place of a node
constexpr double small_work = 1e6, work_per_operand = 32;
constexpr double margin = 1e-10;  // the share of its diagonal that a square forfeits, which is far more than rounding

}  // namespace

Quadratics::Quadratics(const nonsmooth::Expressions &graph, const std::vector<Curvature> &known)
    : graph_(graph), known_(known), work_left_(small_work) {
    for (int node = 0; node < graph.size(); ++node) work_left_ += work_per_operand * graph[node].count;
}

bool Quadratics::is_convex(int node, double factor) { return reaches(Goal::convex, node, factor); }
bool Quadratics::is_sum_of_squares(int node) { return reaches(Goal::sum_of_squares, node, 1); }

// The square of a sum is multiplied out only if the other terms need its help. It is dense, and it must help by a margin,
// or else its rounding would excuse a smaller term that curves the wrong way.
bool Quadratics::reaches(Goal goal, int node, double factor) {
    const std::optional<std::vector<Product>> all = products(goal, node, factor);
    if (!all) return false;
    std::vector<Monomial> monomials;
    std::vector<Product> squares;
    for (const Product &each : *all) {
        if (!flatten(goal, each)) return false;
        if (each.is_square && first_.size() > 1) squares.push_back(each);
        else if (!multiply_out(each.factor, monomials)) return false;
    }
    if (is_semidefinite(monomials)) return true;
    for (const Product &each : squares) {
        if (!flatten(goal, each) || !multiply_out(each.factor, monomials)) return false;
        const double weight = each.factor * second_[0].factor / first_[0].factor;
        for (const Term &term : first_) monomials.push_back({term.node, term.node, -margin * std::fabs(weight) * term.factor * term.factor});
    }
    return !squares.empty() && is_semidefinite(std::move(monomials));
}

// Nothing, if a term of another kind stands in the way, or if each product curves the wrong way.
std::optional<std::vector<Quadratics::Product>> Quadratics::products(Goal goal, int root, double root_factor) {
    std::vector<Product> found;
    bool may_help = false;
    pending_.assign(1, {root, root_factor});
    while (!pending_.empty()) {
        const int node = pending_.back().node;
        const double factor = pending_.back().factor;
        pending_.pop_back();
        const nonsmooth::Expression at = graph_[node];
        const auto operand = [&](int k) { return graph_.operand(node, k).node; };
        const Curvature &term = known_[node];
        const bool is_good = goal == Goal::convex ? term.is_convex_times(factor) : term.sign * factor > 0 && term.convex_exponent >= 2;
        if (term.is_affine()) {
            if (goal == Goal::sum_of_squares) found.push_back({node, one, factor, false});
        } else if (at.kind == Kind::Sum) {
            if (!can_spend(at.count)) return std::nullopt;
            if (goal == Goal::sum_of_squares) found.push_back({one, one, factor * at.value, false});
            for (int k = 0; k < at.count; ++k) pending_.push_back({operand(k), factor * graph_.operand(node, k).factor});
        } else if (graph_.is(node, Op::Multiply) && known_[operand(0)].is_affine() && known_[operand(1)].is_affine()) {
            found.push_back({operand(0), operand(1), factor, is_good});
            may_help |= !term.is_convex_times(-factor);
        } else if (graph_.is(node, Op::Power) && known_[operand(0)].is_affine() && graph_.is_constant(operand(1), 2)) {
            found.push_back({operand(0), operand(0), factor, is_good});
            may_help |= factor > 0;
        } else if (!is_good) {
            return std::nullopt;
        }
    }
    if (!found.empty() && !may_help) return std::nullopt;
    return found;
}

// Adds this multiple of the product that was flattened last.
bool Quadratics::multiply_out(double factor, std::vector<Monomial> &monomials) {
    if (!can_spend(static_cast<double>(first_.size()) * static_cast<double>(second_.size()))) return false;
    for (const Term &a : first_)
        for (const Term &b : second_) monomials.push_back({a.node, b.node, factor * (a.factor * b.factor)});
    return true;
}

bool Quadratics::flatten(Goal goal, const Product &product) { return flatten(goal, product.first, first_) && flatten(goal, product.second, second_); }

// An affine node's unknowns. Its constant has no bearing on convexity, but for a sum of squares it is one more unknown.
bool Quadratics::flatten(Goal goal, int root, Terms &terms) {
    terms.clear();
    pending_.assign(1, {root, 1});
    while (!pending_.empty()) {
        const auto [node, factor] = pending_.back();
        pending_.pop_back();
        if (node == one || graph_[node].kind != Kind::Sum) {
            terms.push_back({node, factor});
            continue;
        }
        const nonsmooth::Expression at = graph_[node];
        if (!can_spend(at.count)) return false;
        if (goal == Goal::sum_of_squares && at.value != 0) terms.push_back({one, factor * at.value});
        for (int k = 0; k < at.count; ++k) pending_.push_back({graph_.operand(node, k).node, factor * graph_.operand(node, k).factor});
    }
    return true;
}

bool Quadratics::can_spend(double work) {
    if (work > work_left_) return false;
    work_left_ -= work;
    return true;
}

}  // namespace alrel::convexity
