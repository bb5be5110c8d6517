#include "expressions.hpp"

#include <cmath>
#include <cstring>
#include <limits>
#include <numeric>

namespace alrel::nonsmooth {
namespace {

constexpr int empty = -1;
constexpr int longest_copied = 32;  // terms of a sum within another. With no limit, a running sum would be quadratic.

bool branches(Op op) { return op == Op::Abs || op == Op::Min || op == Op::Max || op == Op::Excess || op == Op::If; }

// Whether a node of an element may be a sum of squares without a constant.
bool may_be_squares(const Evaluator &evaluator, const ElementGroup &group, std::size_t element, int at, bool is_summand) {
    const Op op = group.shape->tape[at].op;
    const int *of = group.shape->tape[at].arg;
    const auto may_be = [&](int operand, bool is_added) { return may_be_squares(evaluator, group, element, operand, is_added); };
    if (op == Op::Parameter) return group.parameters[of[0] * group.count + element] == 0;
    if (op == Op::Add) return may_be(of[0], true) && may_be(of[1], true);
    if (op != Op::Input) return op == Op::Multiply || op == Op::Divide || op == Op::Power;
    const int input = group.input(of[0], element);
    return input < evaluator.variable_count ? is_summand : evaluator.constant(input) == 0;  // a variable may be fixed at zero
}

// Whether each quantity is one of the functions at these places, or feeds an element of one.
std::vector<char> needed_quantities(const Evaluator &evaluator, const std::vector<int> &places) {
    std::vector<char> is_needed(evaluator.size());
    for (int place : places) is_needed[evaluator.variable_count + place] = true;
    for (auto group = evaluator.elements.groups.rbegin(); group != evaluator.elements.groups.rend(); ++group)
        for (std::size_t i = 0; i < group->count; ++i) {
            if (!is_needed[group->owners[i]]) continue;
            for (int k = 0; k < group->shape->input_count; ++k) is_needed[group->input(k, i)] = true;
        }
    return is_needed;
}

}  // namespace

bool may_have_kinks(const Evaluator &evaluator) {
    for (const ElementGroup &group : evaluator.elements.groups) {
        const std::vector<Node> &tape = group.shape->tape;
        for (std::size_t at = 0; at < tape.size(); ++at) {
            const auto &[op, of, value] = tape[at];
            if (branches(op)) return true;
            const bool has_exponent = op == Op::Power && tape[of[1]].op == Op::Parameter;
            const bool is_divisor = at + 1 < tape.size() && tape[at + 1].op == Op::Divide;  // a pole is no kink
            for (std::size_t i = 0; i < group.count && (op == Op::Sqrt || has_exponent) && !is_divisor; ++i) {
                const bool is_root = op == Op::Sqrt || group.parameters[tape[of[1]].arg[0] * group.count + i] == 0.5;
                if (is_root && may_be_squares(evaluator, group, i, of[0], false)) return true;
            }
        }
    }
    return false;
}

Expressions::Expressions(const Evaluator &evaluator) : variable_count(evaluator.variable_count), table_(64, empty) {
    for (int j = 0; j < variable_count; ++j) variable(j);
    std::vector<int> places(evaluator.row_count + 1);
    std::iota(places.begin(), places.end(), 0);
    add_functions(evaluator, places, std::vector<char>(evaluator.size(), true), nullptr, nullptr);
}

Expressions::Expressions(const Evaluator &evaluator, const std::vector<int> &places, const double *lower, const double *upper)
    : variable_count(evaluator.variable_count), table_(64, empty) {
    add_functions(evaluator, places, needed_quantities(evaluator, places), lower, upper);
}

// Without bounds, no variable is a constant.
void Expressions::add_functions(const Evaluator &evaluator, const std::vector<int> &places, const std::vector<char> &is_needed,
                                const double *lower, const double *upper) {
    std::vector<int> node_of(evaluator.size(), empty);
    std::vector<Terms> elements(evaluator.size() - variable_count);
    const auto read_variable = [&](int j) {
        if (node_of[j] == empty) node_of[j] = lower && lower[j] == upper[j] ? constant(lower[j]) : variable(j);
        return node_of[j];
    };
    // A function is complete by the time that it is first read.
    const auto read = [&](int quantity) {
        if (quantity < variable_count) return read_variable(quantity);
        if (node_of[quantity] != empty) return node_of[quantity];
        Terms terms = std::move(elements[quantity - variable_count]);
        const SparseRows &linear = evaluator.linear_parts();
        for (int at = evaluator.position(quantity), k = linear.begin(at); k < linear.end(at); ++k) terms.push_back({read_variable(linear.columns[k]), linear.values[k]});
        return node_of[quantity] = sum(terms, evaluator.constant(quantity));
    };
    Terms inputs;
    for (const ElementGroup &group : evaluator.elements.groups)
        for (std::size_t i = 0; i < group.count; ++i) {
            if (!is_needed[group.owners[i]]) continue;
            inputs.clear();
            for (int k = 0; k < group.shape->input_count; ++k) inputs.push_back({read(group.input(k, i))});
            elements[group.owners[i] - variable_count].push_back({element(group, i, inputs), group.coefficients[i]});
        }
    for (int place : places) roots.push_back(read(variable_count + place));
}

int Expressions::element(const ElementGroup &group, std::size_t index, const Terms &inputs) {
    if (group.shape->call) {
        calls_.push_back(*group.shape->call);
        return intern(Kind::Call, Op::Input, inputs, static_cast<double>(calls_.size() - 1));
    }
    std::vector<int> made;
    made.reserve(group.shape->tape.size());
    for (const auto &[op, at, value] : group.shape->tape) {
        if (op == Op::Input) made.push_back(inputs[at[0]].node);
        else if (op == Op::Constant) made.push_back(constant(value));
        else if (op == Op::Parameter) made.push_back(constant(group.parameters[at[0] * group.count + index]));
        else made.push_back(make(op, made[at[0]], made[at[1]], made[at[2]]));
    }
    return made.back();
}

Term Expressions::unscaled(Term term) const {
    const Expression at = nodes_[term.node];
    if (at.kind != Kind::Sum || at.count != 1 || at.value != 0) return term;
    return {operands_[at.first].node, term.factor * operands_[at.first].factor};
}

int Expressions::sum(const Terms &terms, double added) {
    Terms flat;
    for (const auto &[node, factor] : terms) {
        const Expression at = nodes_[node];
        if (at.kind != Kind::Constant && (at.kind != Kind::Sum || at.count > longest_copied)) {
            flat.push_back({node, factor});
            continue;
        }
        added += factor * at.value;
        for (int k = at.first; k < at.first + at.count; ++k) flat.push_back({operands_[k].node, factor * operands_[k].factor});
    }
    std::stable_sort(flat.begin(), flat.end(), [](const Term &a, const Term &b) { return a.node < b.node; });
    std::size_t kept = 0;
    for (std::size_t k = 0; k < flat.size(); kept += flat[kept].factor != 0)
        for (flat[kept] = flat[k++]; k < flat.size() && flat[k].node == flat[kept].node; ++k) flat[kept].factor += flat[k].factor;
    flat.resize(kept);
    if (kept == 1 && flat[0].factor == 1 && added == 0) return flat[0].node;
    return kept ? intern(Kind::Sum, Op::Add, flat, added) : constant(added);
}

int Expressions::make(Op op, int a, int b, int c) {
    const int count = arity(op);
    const Expression first = nodes_[a], second = nodes_[count > 1 ? b : a];
    const bool is_first_constant = first.kind == Kind::Constant, is_second_constant = second.kind == Kind::Constant;
    if (count < 3 && is_first_constant && is_second_constant) return constant(apply(op, first.value, second.value, 0));
    if (op == Op::Negate) return sum({{a, -1}});
    if (op == Op::Add || op == Op::Subtract) return sum({{a}, {b, op == Op::Add ? 1.0 : -1.0}});
    if (op == Op::Multiply && is_first_constant) return sum({{b, first.value}});
    if (op == Op::Multiply && is_second_constant) return sum({{a, second.value}});
    if (op == Op::Divide && is_second_constant) return sum({{a, 1 / second.value}});
    if (op == Op::Power && is_second_constant && second.value == 0.5) return make(Op::Sqrt, a);
    // One spelling for each: a a = a^2, sqrt(a^2) = max(a, -a) = |a|, and AMPL's `less`.
    if (op == Op::Multiply && a == b) return make(Op::Power, a, constant(2));
    if (op == Op::Sqrt && is(a, Op::Power) && operand(a, 1).node == constant(2)) return make(Op::Abs, operand(a, 0).node);
    if (op == Op::Max && is_zero(sum({{a}, {b}}))) return make(Op::Abs, a);
    if (op == Op::Excess) {
        const int difference = make(Op::Subtract, a, b);
        return make(Op::Max, difference, constant(0));
    }
    Terms operands{{a}, {b}, {c}};
    operands.resize(count);
    return intern(Kind::Operation, op, operands, 0);
}

int Expressions::with_operands(int node, const Terms &others) {
    const Expression at = nodes_[node];
    if (std::equal(others.begin(), others.end(), operands_.begin() + at.first, [](const Term &a, const Term &b) { return a.node == b.node; })) return node;
    if (at.kind == Kind::Sum) return sum(others, at.value);
    if (at.kind == Kind::Call) return intern(at.kind, at.op, others, at.value);
    return make(at.op, others[0].node, others[at.count > 1].node, others.back().node);
}

// Where the table has an equal node, or else room for this one.
std::size_t Expressions::slot_of(const Expression &wanted) const {
    std::uint64_t hash = 64 * static_cast<unsigned>(wanted.kind) + static_cast<unsigned>(wanted.op);
    const auto mix = [&](std::uint64_t bits) { hash = (hash ^ bits) * 0x9e3779b97f4a7c15, hash ^= hash >> 29; };
    const auto bits_of = [](double value) {
        std::uint64_t bits;
        return std::memcpy(&bits, &value, sizeof bits), bits;
    };
    const auto first = operands_.begin() + wanted.first, end = first + wanted.count;
    mix(bits_of(wanted.value)), mix(0);
    for (auto term = first; term != end; ++term) mix(term->node), mix(bits_of(term->factor));
    const auto are_equal = [&](const Term &a, const Term &b) { return a.node == b.node && bits_of(a.factor) == bits_of(b.factor); };
    for (std::size_t slot = hash;; ++slot) {
        if (table_[slot &= table_.size() - 1] == empty) return slot;
        const Expression &at = nodes_[table_[slot]];
        const bool is_alike = at.kind == wanted.kind && at.op == wanted.op && at.count == wanted.count && bits_of(at.value) == bits_of(wanted.value);
        if (is_alike && std::equal(first, end, operands_.begin() + at.first, are_equal)) return slot;
    }
}

int Expressions::intern(Kind kind, Op op, const Terms &operands, double value) {
    if (2 * nodes_.size() >= table_.size()) {
        table_.assign(4 * table_.size(), empty);
        for (int node = 0; node < size(); ++node) table_[slot_of(nodes_[node])] = node;
    }
    Expression made{kind, op, branches(op) || op == Op::Sqrt, static_cast<int>(operands_.size()), static_cast<int>(operands.size()), value + 0.0};
    for (const Term &term : operands) operands_.push_back(term), made.may_have_kink |= nodes_[term.node].may_have_kink;
    int &known = table_[slot_of(made)];
    if (known == empty) known = size(), nodes_.push_back(made);
    else operands_.resize(made.first);
    return known;
}

std::vector<int> Expressions::uses(const std::vector<int> &given_roots) const {
    std::vector<int> counts(size());
    for (int root : given_roots) ++counts[root];
    for (int node = size() - 1; node >= 0; --node)
        for (int k = 0; k < nodes_[node].count && counts[node]; ++k) ++counts[operand(node, k).node];
    return counts;
}

std::vector<double> Expressions::values(const double *x, int node_count) const {
    std::vector<double> found(node_count), arguments, results;
    for (int node = 0; node < node_count; ++node) {
        const Expression at = nodes_[node];
        const int number = at.kind == Kind::Variable || at.kind == Kind::Call ? static_cast<int>(at.value) : 0;
        arguments.clear();
        for (int k = 0; k < at.count; ++k) arguments.push_back(operand(node, k).factor * found[operand(node, k).node]);
        switch (at.kind) {
        case Kind::Variable: found[node] = number < variable_count ? x[number] : std::numeric_limits<double>::quiet_NaN(); break;
        case Kind::Operation: found[node] = apply(at.op, arguments[0], arguments[at.count > 1], arguments.back()); break;
        case Kind::Call: results.clear(), calls_[number].evaluate(0, arguments, results), found[node] = results[0]; break;
        default: found[node] = std::accumulate(arguments.begin(), arguments.end(), at.value);
        }
    }
    return found;
}

Functions Expressions::functions(const std::vector<int> &given_roots, int all_variables) const {
    // A small node is copied for each use. A larger one that is shared becomes an intermediate, as does a deep one.
    constexpr std::size_t largest_copied = 12;
    constexpr int deepest = 40;
    Functions out(all_variables, static_cast<int>(given_roots.size()) - 1);
    Tree tree(out);
    std::vector<int> quantity(size(), empty), depths(size());
    const auto emit = [&](const auto &self, int node) -> int {
        const Expression at = nodes_[node];
        if (quantity[node] != empty) return tree.input(quantity[node]);
        if (at.kind == Kind::Variable) return tree.input(static_cast<int>(at.value));
        if (at.kind == Kind::Operation) {
            int made[3] = {};
            for (int k = 0; k < at.count; ++k) made[k] = self(self, operand(node, k).node);
            return tree.make(at.op, made[0], made[at.count > 1], made[at.count - 1]);
        }
        int total = at.value != 0 || !at.count ? tree.constant(at.value) : empty;
        for (int k = 0; k < at.count; ++k) {
            const auto [of, factor] = operand(node, k);
            int term = self(self, of);
            if (factor != 1) term = tree.make(Op::Multiply, term, tree.constant(factor), term);
            total = total == empty ? term : tree.make(Op::Add, total, term, term);
        }
        return total;
    };
    const auto anew = [&](int node) { return tree.clear(), emit(emit, node); };
    const std::vector<int> counts = uses(given_roots);
    std::vector<std::size_t> sizes(size(), 1);
    for (int node = 0; node < size(); ++node) {
        if (!counts[node]) continue;
        const Terms terms = operands(node);
        for (const Term &term : terms) sizes[node] += sizes[term.node], depths[node] = std::max(depths[node], depths[term.node] + 1);
        if (nodes_[node].kind == Kind::Call) {
            std::vector<int> arguments;
            for (const Term &term : terms) arguments.push_back(out.add_intermediate(tree, anew(term.node)));
            quantity[node] = out.add_call(calls_[static_cast<std::size_t>(nodes_[node].value)], arguments);
        } else if ((counts[node] > 1 && sizes[node] > largest_copied) || depths[node] > deepest) {
            quantity[node] = out.add_intermediate(tree, anew(node));
        }
        if (quantity[node] != empty) sizes[node] = 1, depths[node] = 0;
    }
    for (std::size_t k = 0; k < given_roots.size(); ++k) out.add_terms(out.row(static_cast<int>(k)), tree, anew(given_roots[k]));
    return out;
}

}  // namespace alrel::nonsmooth
