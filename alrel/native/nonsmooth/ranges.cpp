#include "ranges.hpp"

#include "../loops.hpp"

namespace alrel::nonsmooth {
namespace {

constexpr Range everything{-infinity, infinity};

Range between(double a, double b) { return {std::min(a, b), std::max(a, b)}; }
Range magnitudes(Range a) { return a.lower >= 0 ? a : a.upper <= 0 ? a.times(-1) : Range{0, std::max(-a.lower, a.upper)}; }
Range positive_part(Range a) { return {std::max(0.0, a.lower), std::max(0.0, a.upper)}; }
Range image(Op op, Range a, double b = 0) { return between(apply(op, a.lower, b, 0), apply(op, a.upper, b, 0)); }

Range product(Range a, Range b) {
    const Range first = a.times(b.lower), second = a.times(b.upper);
    return {std::min(first.lower, second.lower), std::max(first.upper, second.upper)};
}

Range reciprocal(Range a) {
    if (a.lower >= 0) return {1 / a.upper, 1 / std::fabs(a.lower)};
    return a.upper <= 0 ? reciprocal(a.times(-1)).times(-1) : everything;
}

bool is_whole(double exponent) { return exponent == std::trunc(exponent); }
bool is_even(double exponent) { return is_whole(exponent / 2); }

Range power(Range base, Range exponent) {
    if (!exponent.is_point()) return base.lower >= 0 ? Range{0, infinity} : everything;
    const double p = exponent.lower;
    if (p < 0) return reciprocal(power(base, {-p, -p}));
    return image(Op::Power, is_even(p) ? magnitudes(base) : is_whole(p) ? base : positive_part(base), p);
}

Slope with_sign_of(Range a) {
    if (a.lower == 0 && a.upper == 0) return Slope::none;
    return a.lower >= 0 ? Slope::increasing : a.upper <= 0 ? Slope::decreasing : Slope::unknown;
}

bool has_one_sign(Range a) { return a.lower >= 0 || a.upper <= 0; }

}  // namespace

Range Range::times(double factor) const {
    const auto scaled = [=](double value) { return value == 0 || factor == 0 ? 0.0 : value * factor; };
    return between(scaled(lower), scaled(upper));
}

Range Ranges::operator[](int node) {
    while (static_cast<int>(ranges_.size()) <= node) {
        const Range found = compute(static_cast<int>(ranges_.size()));
        ranges_.push_back(found.lower <= found.upper && found.lower < infinity && found.upper > -infinity ? found : everything);
    }
    return ranges_[node];
}

Range Ranges::compute(int node) const {
    const Expression at = graph_[node];
    if (at.kind == Kind::Call) return everything;
    if (at.kind == Kind::Variable) {
        const int j = static_cast<int>(at.value);
        return j < graph_.variable_count ? Range{lower_[j], upper_[j]} : everything;
    }
    if (at.kind != Kind::Operation) {
        Range total{at.value, at.value};
        for (int k = 0; k < at.count; ++k) {
            const Range term = ranges_[graph_.operand(node, k).node].times(graph_.operand(node, k).factor);
            total.lower += term.lower, total.upper += term.upper;
        }
        return total;
    }
    const auto of = [&](int k) { return ranges_[graph_.operand(node, std::min(k, at.count - 1)).node]; };
    const Range a = of(0), b = of(1), c = of(2);
    if (a.is_point() && b.is_point() && c.is_point()) return between(apply(at.op, a.lower, b.lower, c.lower), apply(at.op, a.lower, b.lower, c.lower));
    switch (at.op) {
    case Op::Multiply: return product(a, b);
    case Op::Divide: return product(a, reciprocal(b));
    case Op::Power: return power(a, b);
    case Op::Abs: return has_one_sign(a) ? magnitudes(a) : Range{0, infinity};
    case Op::Max: return a.lower >= b.upper ? a : b.lower >= a.upper ? b : Range{std::max(a.lower, b.lower), infinity};
    case Op::Min: return a.upper <= b.lower ? a : b.upper <= a.lower ? b : Range{-infinity, std::min(a.upper, b.upper)};
    case Op::Sqrt: return a.lower > 0 ? image(at.op, a) : Range{0, infinity};
    case Op::Log: case Op::Log10: return image(at.op, positive_part(a));
    case Op::Exp: case Op::Atan: case Op::Sinh: case Op::Tanh: case Op::Asinh: case Op::Logistic: case Op::Expm1: case Op::Erf:
        return image(at.op, a);
    case Op::Cosh: return image(at.op, magnitudes(a));
    case Op::Sin: case Op::Cos: return {-1, 1};
    case Op::If: return a.is_point() ? (a.lower != 0 ? b : c) : Range{std::min(b.lower, c.lower), std::max(b.upper, c.upper)};
    default: return everything;
    }
}

bool Ranges::has_domain(int node) {
    if (!graph_.is(node, Op::Power)) return graph_.is(node, Op::Sqrt) || graph_.is(node, Op::Log) || graph_.is(node, Op::Log10);
    const Range exponent = (*this)[graph_.operand(node, 1).node];
    return !(exponent.is_point() && is_whole(exponent.lower));
}

Slope Ranges::slope(int node, int k) {
    const Expression at = graph_[node];
    if (at.kind == Kind::Sum) return graph_.operand(node, k).factor > 0 ? Slope::increasing : Slope::decreasing;
    if (at.kind == Kind::Call) return Slope::unknown;
    const Range a = (*this)[graph_.operand(node, 0).node], b = (*this)[graph_.operand(node, at.count > 1).node];
    switch (at.op) {
    case Op::Multiply: return with_sign_of(k ? a : b);
    case Op::Divide: return !has_one_sign(b) ? Slope::unknown : with_sign_of(k ? a.times(-1) : b);
    case Op::Power:
        if (k) return a.lower >= 1 ? Slope::increasing : a.lower >= 0 && a.upper <= 1 ? Slope::decreasing : Slope::unknown;
        if (has_domain(node)) return with_sign_of(b);
        if (b.lower < 0 && !has_one_sign(a)) return Slope::unknown;
        return with_sign_of(is_even(b.lower) ? a.times(b.lower) : b);
    case Op::Abs: case Op::Cosh: return with_sign_of(a);
    case Op::Max: case Op::Min: case Op::Sqrt: case Op::Exp: case Op::Log: case Op::Log10: case Op::Atan: case Op::Sinh: case Op::Tanh:
    case Op::Asinh: case Op::Logistic: case Op::Log1p: case Op::Expm1: case Op::Erf: return Slope::increasing;
    case Op::Sin: case Op::Cos: case Op::Tan: case Op::Asin: case Op::Acos: case Op::Acosh: case Op::Atanh: case Op::Atan2:
    case Op::SignedPower: return Slope::unknown;
    default: return Slope::none;
    }
}

}  // namespace alrel::nonsmooth
