#include "shape.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "graph.hpp"

namespace alrel {
namespace {

constexpr int zero = Graph::zero, one = Graph::one;

// Derivatives of one operation by its own arguments, as nodes of the graph.
struct Partials {
    int first[3] = {zero, zero, zero};
    int aa = zero, ab = zero, bb = zero;
};

Partials unary(int first, int second) { return {{first, zero, zero}, second, zero, zero}; }
Partials piecewise_linear(int by_a, int by_b) { return {{by_a, by_b, zero}, zero, zero, zero}; }

Partials whole_power_partials(Graph &g, int a, int k) {
    return unary(g.scale(k, g.power(a, k - 1)), g.scale(k * (k - 1), g.power(a, k - 2)));
}

// v = a^b or sign(a)|a|^b. The guarded products give the limits at a = 0.
Partials power_partials(Graph &g, Op op, int a, int b, int v) {
    const auto times = [&](int p, int q) { return g.make(Op::MultiplyUnlessZero, p, q); };
    const int base = op == Op::Power ? a : g.make(Op::Abs, a), log = g.make(Op::Log, base);
    const int b1 = g.subtract(b, one), lowered = g.make(Op::Power, base, b1), by_b = times(v, log);
    return {{times(b, lowered), by_b, zero},
            times(g.multiply(b, b1), g.make(op, a, g.subtract(b1, one))),
            times(lowered, g.add(one, g.multiply(b, log))),
            times(by_b, log)};
}

// For the inverse functions, whose first derivative d has the derivative sign * a * d^3.
Partials inverse_partials(Graph &g, int a, double numerator, int radicand, double sign) {
    const int d = g.divide(g.constant(numerator), g.make(Op::Sqrt, radicand));
    return unary(d, g.scale(sign, g.multiply(a, g.power(d, 3))));
}

Partials partials(Graph &g, Op op, int a, int b, int v) {
    const auto inverse = [&](int p) { return g.divide(one, p); };
    const auto square = [&](int p) { return g.multiply(p, p); };
    const auto one_minus_square = [&] { return g.multiply(g.subtract(one, a), g.add(one, a)); };
    const auto choice = [&](int first) { return piecewise_linear(first, g.subtract(one, first)); };
    int d = zero;
    switch (op) {
    case Op::Negate: return unary(g.constant(-1), zero);
    case Op::Abs: return unary(g.make(Op::Sign, a), zero);
    case Op::Sqrt: d = g.divide(g.constant(0.5), v); return unary(d, g.scale(-2, g.power(d, 3)));
    case Op::Exp: return unary(v, v);
    case Op::Log: d = inverse(a); return unary(d, g.negate(square(d)));
    case Op::Log10:
        d = g.scale(1 / std::log(10.0), inverse(a));
        return unary(d, g.negate(g.multiply(d, inverse(a))));
    case Op::Sin: return unary(g.make(Op::Cos, a), g.negate(v));
    case Op::Cos: return unary(g.negate(g.make(Op::Sin, a)), g.negate(v));
    case Op::Tan: d = g.add(one, square(v)); return unary(d, g.scale(2, g.multiply(v, d)));
    case Op::Sinh: return unary(g.make(Op::Cosh, a), v);
    case Op::Cosh: return unary(g.make(Op::Sinh, a), v);
    case Op::Tanh: d = square(inverse(g.make(Op::Cosh, a))); return unary(d, g.scale(-2, g.multiply(v, d)));
    case Op::Asin: return inverse_partials(g, a, 1, one_minus_square(), 1);
    case Op::Acos: return inverse_partials(g, a, -1, one_minus_square(), 1);
    case Op::Asinh: return inverse_partials(g, a, 1, g.add(one, square(a)), -1);
    case Op::Acosh: return inverse_partials(g, a, 1, g.negate(one_minus_square()), -1);
    case Op::Atan: d = inverse(g.add(one, square(a))); return unary(d, g.scale(-2, g.multiply(a, square(d))));
    case Op::Atanh: d = inverse(one_minus_square()); return unary(d, g.scale(2, g.multiply(a, square(d))));
    case Op::Logistic: {
        const int rest = g.make(Op::Logistic, g.negate(a));
        d = g.multiply(v, rest);
        return unary(d, g.multiply(d, g.subtract(rest, v)));
    }
    case Op::Log1p: d = inverse(g.add(one, a)); return unary(d, g.negate(square(d)));
    case Op::Expm1: d = g.make(Op::Exp, a); return unary(d, d);
    case Op::Erf:
        d = g.scale(1 / std::sqrt(std::atan(1.0)), g.make(Op::Exp, g.negate(square(a))));  // 2 / sqrt(pi)
        return unary(d, g.scale(-2, g.multiply(a, d)));
    case Op::Add: return piecewise_linear(one, one);
    case Op::Subtract: return piecewise_linear(one, g.constant(-1));
    case Op::Multiply: return {{b, a, zero}, zero, one, zero};
    case Op::Divide: {
        d = inverse(b);
        const int by_b = g.negate(g.multiply(v, d));
        return {{d, by_b, zero}, zero, g.negate(square(d)), g.scale(-2, g.multiply(by_b, d))};
    }
    case Op::Power:
    case Op::SignedPower: return power_partials(g, op, a, b, v);
    case Op::Remainder: return piecewise_linear(one, g.negate(g.make(Op::Quotient, a, b)));
    case Op::Atan2: {
        d = inverse(g.add(square(a), square(b)));
        const int by_a = g.multiply(b, d), by_b = g.negate(g.multiply(a, d));
        const int aa = g.scale(2, g.multiply(by_a, by_b));
        return {{by_a, by_b, zero}, aa, g.subtract(square(by_b), square(by_a)), g.negate(aa)};
    }
    case Op::Min: return choice(g.make(Op::LessEqual, a, b));
    case Op::Max: return choice(g.make(Op::LessEqual, b, a));
    case Op::Excess: d = g.make(Op::LessEqual, b, a); return piecewise_linear(d, g.negate(d));
    case Op::If: d = g.make(Op::Not, a); return {{zero, g.subtract(one, d), d}, zero, zero, zero};
    default: return {};  // piecewise constant
    }
}

using Gradient = std::map<int, int>;                  // input -> node
using Hessian = std::map<std::pair<int, int>, int>;  // (input, input not above it) -> node

// hessian += the lower triangle of weight * left right^T
void add_outer_product(Graph &g, Hessian &hessian, int weight, const Gradient &left, const Gradient &right) {
    if (weight == zero) return;
    for (const auto &[i, by_i] : left)
        for (const auto &[j, by_j] : right)
            if (j <= i) {
                int &entry = hessian[{i, j}];
                entry = g.add(entry, g.multiply(g.multiply(weight, by_i), by_j));
            }
}

}  // namespace

// Gradients of the nodes go forward and adjoints backward. The Hessian is then the sum, over the
// nodes, of adjoint * second partial * outer product of the arguments' gradients.
Shape::Shape(std::vector<Node> nodes) : tape(std::move(nodes)) {
    branches = std::any_of(tape.begin(), tape.end(), [](const Node &node) { return node.op == Op::If; });
    Graph g(branches);
    const int size = static_cast<int>(tape.size());
    std::vector<int> values(size), adjoints(size, zero);
    std::vector<Partials> local(size);
    std::vector<Gradient> gradients(size);

    for (int i = 0; i < size; ++i) {
        const Node &node = tape[i];
        const int count = arity(node.op);
        const auto argument = [&](int k) { return k < count ? values[node.arg[k]] : zero; };
        if (node.op == Op::Constant) continue;
        if (node.op == Op::Input) {
            input_count = std::max(input_count, node.arg[0] + 1);
            gradients[i][node.arg[0]] = one;
        }
        parameter_count += node.op == Op::Parameter;
        if (count == 0) {
            values[i] = g.make(node.op, node.arg[0]);
        } else if (node.op == Op::Power && tape[node.arg[1]].op == Op::Constant) {
            const int exponent = static_cast<int>(tape[node.arg[1]].value);
            values[i] = g.power(argument(0), exponent);
            local[i] = whole_power_partials(g, argument(0), exponent);
        } else {
            values[i] = g.make(node.op, argument(0), argument(1), argument(2));
            local[i] = partials(g, node.op, argument(0), argument(1), values[i]);
        }
        for (int k = 0; k < count; ++k)
            if (local[i].first[k] != zero)
                for (const auto &[input, derivative] : gradients[node.arg[k]])
                    gradients[i][input] = g.add(gradients[i][input], g.multiply(local[i].first[k], derivative));
    }

    std::vector<int> by_input(input_count, zero), second_derivatives;
    Hessian entries;
    adjoints.back() = one;
    for (int i = size - 1; i >= 0; --i) {
        const Node &node = tape[i];
        const int count = arity(node.op), adjoint = adjoints[i];
        if (node.op == Op::Input) by_input[node.arg[0]] = g.add(by_input[node.arg[0]], adjoint);
        if (count == 0) continue;
        for (int k = 0; k < count; ++k) adjoints[node.arg[k]] = g.multiply(adjoint, local[i].first[k]);
        const Gradient &a = gradients[node.arg[0]], &b = gradients[node.arg[count > 1]];
        add_outer_product(g, entries, g.multiply(adjoint, local[i].aa), a, a);
        add_outer_product(g, entries, g.multiply(adjoint, local[i].ab), a, b);
        add_outer_product(g, entries, g.multiply(adjoint, local[i].ab), b, a);
        add_outer_product(g, entries, g.multiply(adjoint, local[i].bb), b, b);
    }
    for (const auto &[inputs, node] : entries) {
        hessian_entries.push_back(inputs);
        second_derivatives.push_back(node);
    }
    programs[0] = Program(g.nodes(), {values.back()});
    programs[1] = Program(g.nodes(), by_input);
    programs[2] = Program(g.nodes(), second_derivatives);
}

Shape::Shape(ImportedCall imported) : call(std::move(imported)), input_count(static_cast<int>(call->is_constant.size())) {
    for (int j = 0; j < input_count; ++j)
        for (int i = 0; i <= j; ++i) hessian_entries.emplace_back(j, i);
}

}  // namespace alrel
