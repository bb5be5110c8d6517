// What fixed variables switch off. A modelling system drops a term whose factor is zero, and its domain with it.
#include <algorithm>
#include <cmath>

#include "evaluator.hpp"

namespace alrel {
namespace {

struct Fact {
    bool is_constant = true;
    bool is_switched = false;  // constant, though it has a free variable
    bool may_fail = false;     // somewhere it has no finite value or derivative
    double value = 0;          // if it is constant
};

bool is_defined_everywhere(const Node &node, const std::vector<Node> &tape) {
    const Op op = node.op;
    if (op == Op::Power) return tape[node.arg[1]].op == Op::Constant && tape[node.arg[1]].value >= 0;
    return op == Op::Add || op == Op::Subtract || op == Op::Negate || op == Op::Multiply || op == Op::Abs || op == Op::Sin ||
           op == Op::Cos || op == Op::Atan || op == Op::Tanh;
}

class Folding {
public:
    std::vector<Fact> of_quantity, of_node;
    bool has_switch = false, changes_domain = false;

    Fact fold(const ElementGroup &group, std::size_t element) {
        const std::vector<Node> &tape = group.shape->tape;
        of_node.clear();
        for (const Node &node : tape) {
            if (node.op == Op::Input) of_node.push_back(of_quantity[group.input(node.arg[0], element)]);
            else if (node.op == Op::Parameter) of_node.push_back({true, false, false, group.parameters[node.arg[0] * group.count + element]});
            else if (node.op == Op::Constant) of_node.push_back({true, false, false, node.value});
            else of_node.push_back(operate(node, is_defined_everywhere(node, tape)));
        }
        return tape.empty() ? Fact{false, false, true, 0} : of_node.back();
    }

private:
    Fact operate(const Node &node, bool is_safe) {
        const auto argument = [&](int k) { return k < arity(node.op) ? of_node[node.arg[k]] : Fact{}; };
        const Fact a = argument(0), b = argument(1), c = argument(2);
        const auto is_zero = [](const Fact &fact) { return fact.is_constant && fact.value == 0; };
        if (a.is_constant && b.is_constant && c.is_constant) {
            const Fact result{true, a.is_switched || b.is_switched || c.is_switched, false, apply(node.op, a.value, b.value, c.value)};
            changes_domain |= !std::isfinite(result.value) || (result.is_switched && !is_safe);
            return result;
        }
        const bool may_fail = !is_safe || a.may_fail || b.may_fail, is_one = node.op == Op::Power && is_zero(b);
        changes_domain |= node.op == Op::Divide && is_zero(b);
        if (!(is_one || (node.op == Op::Multiply && (is_zero(a) || is_zero(b))) || (node.op == Op::Divide && is_zero(a))))
            return {false, false, may_fail, 0};
        has_switch = true, changes_domain |= may_fail;
        return {true, true, false, 1.0 * is_one};
    }
};

}  // namespace

std::optional<std::vector<std::uint8_t>> Evaluator::switched_off(const bool *is_fixed) const {
    Folding folding;
    std::vector<Fact> &facts = folding.of_quantity;
    for (int k = 0; k < size(); ++k) facts.push_back({k >= variable_count || is_fixed[k], false, false, values[k]});
    for (int at = 0; at < linear_.size(); ++at)
        for (int k = linear_.begin(at); k < linear_.end(at); ++k) facts[function_at(at)].is_constant &= is_fixed[linear_.columns[k]];
    for (const ElementGroup &group : elements.groups)
        for (std::size_t i = 0; i < group.count; ++i) {
            const Fact term = folding.fold(group, i);
            Fact &sum = facts[group.owners[i]];
            sum.is_constant &= term.is_constant, sum.is_switched |= term.is_switched, sum.may_fail |= term.may_fail;
        }
    if (folding.changes_domain) return std::nullopt;
    if (!folding.has_switch) return std::vector<std::uint8_t>(variable_count);

    std::vector<std::uint8_t> is_off(size(), true), matters;
    std::fill_n(is_off.begin() + variable_count, row_count + 1, false);
    for (auto group = elements.groups.rbegin(); group != elements.groups.rend(); ++group)
        for (std::size_t i = 0; i < group->count; ++i) {
            const std::vector<Node> &tape = group->shape->tape;
            if (is_off[group->owners[i]]) continue;
            for (int k = 0; tape.empty() && k < group->shape->input_count; ++k) is_off[group->input(k, i)] = false;
            folding.fold(*group, i);
            matters.assign(tape.size(), false);
            for (std::size_t at = tape.size(); at--;) {
                if (folding.of_node[at].is_constant || !(matters[at] || at + 1 == tape.size())) continue;
                if (tape[at].op == Op::Input) is_off[group->input(tape[at].arg[0], i)] = false;
                for (int k = 0; k < arity(tape[at].op); ++k) matters[tape[at].arg[k]] = true;
            }
        }
    for (int at = 0; at < linear_.size(); ++at)
        for (int k = linear_.begin(at); k < linear_.end(at); ++k) is_off[linear_.columns[k]] &= is_off[function_at(at)];
    is_off.resize(variable_count);
    for (int j = 0; j < variable_count; ++j) is_off[j] &= !is_fixed[j];
    return is_off;
}

}  // namespace alrel
