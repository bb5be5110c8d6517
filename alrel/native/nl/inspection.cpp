// What the evaluator can tell about a model besides its values. Only a failed solve asks.
#include <cmath>

#include "evaluator.hpp"
#include "scanner.hpp"

namespace alrel {
namespace {

// Fills in the operation that fails within an element; or returns the input that is undefined already.
std::optional<int> trace(const ElementGroup &group, std::size_t element, const std::vector<double> &values, Failure &failure) {
    const std::vector<double> inputs = group.arguments(element, values.data());
    std::vector<double> results;
    if (const std::optional<ImportedCall> &call = group.shape->call) {
        for (std::size_t k = 0; k < inputs.size(); ++k)
            if (!std::isfinite(inputs[k])) return group.input(static_cast<int>(k), element);
        const std::string error = call->evaluate(0, inputs, results);
        failure = {printable(call->callee.name) + (error.empty() ? "" : " (" + printable(error, 200) + ")"), inputs, {}};
        return std::nullopt;
    }
    const std::vector<Node> &tape = group.shape->tape;
    for (const Node &node : tape) {
        const auto argument = [&](int k) { return k < arity(node.op) ? results[node.arg[k]] : 0.0; };
        results.push_back(node.op == Op::Input       ? inputs[node.arg[0]]
                          : node.op == Op::Parameter ? group.parameters[node.arg[0] * group.count + element]
                          : node.op == Op::Constant  ? node.value
                                                     : apply(node.op, argument(0), argument(1), argument(2)));
    }
    // Follow undefined arguments down from the root, through the branches that are taken.
    const Node *node = &tape.back();
    for (int k = 0; k < arity(node->op); ++k) {
        const bool skipped = node->op == Op::If && k == 1 && results[node->arg[0]] == 0;
        if (!skipped && !std::isfinite(results[node->arg[k]])) node = &tape[node->arg[k]], k = -1;
    }
    if (node->op == Op::Input) return group.input(node->arg[0], element);
    failure.operation = name(node->op);
    for (int k = 0; k < arity(node->op); ++k) failure.arguments.push_back(results[node->arg[k]]);
    return std::nullopt;
}

}  // namespace

std::optional<Failure> Evaluator::explain(int function) {
    // The first undefined element of each function.
    std::vector<std::pair<const ElementGroup *, std::size_t>> culprits(size());
    for (const ElementGroup &group : elements.groups)
        elements.run(group, 0, values.data(), [&](std::size_t i, std::size_t, double value) {
            if (!std::isfinite(value) && !culprits[group.owners[i]].first) culprits[group.owners[i]] = {&group, i};
        });
    while (culprits[function].first) {
        const auto [group, element] = culprits[function];
        Failure failure;
        if (const std::optional<int> input = trace(*group, element, values, failure)) {
            function = *input;
            continue;
        }
        for (int k = 0; k < group->shape->input_count; ++k) {
            const int input = group->input(k, element);
            if (input < variable_count) failure.variables.push_back(input);
            else for (int at = gradients.begin(position(input)); at < gradients.end(position(input)); ++at)
                failure.variables.push_back(gradients.columns[at]);
        }
        return failure;
    }
    return std::nullopt;
}

std::vector<int> Evaluator::degrees(const bool *is_fixed) const {
    constexpr int higher = 3;
    std::vector<int> degree(size()), of_node;
    for (int j = 0; j < variable_count; ++j) degree[j] = !is_fixed[j];
    for (int at = 0; at < linear_.size(); ++at)
        for (int k = linear_.begin(at); k < linear_.end(at); ++k) degree[function_at(at)] |= degree[linear_.columns[k]];
    for (const ElementGroup &group : elements.groups)
        for (std::size_t i = 0; i < group.count; ++i) {
            const std::vector<Node> &tape = group.shape->tape;
            of_node.clear();
            for (const Node &node : tape) {
                const auto argument = [&](int k) { return k < arity(node.op) ? of_node[node.arg[k]] : 0; };
                const int a = argument(0), b = argument(1);
                int result = a + b + argument(2) ? higher : 0;
                if (node.op == Op::Input) result = degree[group.input(node.arg[0], i)];
                if (node.op == Op::Add || node.op == Op::Subtract || node.op == Op::Negate) result = std::max(a, b);
                if (node.op == Op::Multiply || (node.op == Op::Divide && b == 0)) result = a + b;
                if (node.op == Op::Power && tape[node.arg[1]].op == Op::Constant && tape[node.arg[1]].value >= 0)
                    result = a * static_cast<int>(tape[node.arg[1]].value);
                of_node.push_back(std::min(result, higher));
            }
            degree[group.owners[i]] = std::max(degree[group.owners[i]], group.shape->call ? higher : of_node.back());
        }
    const auto rows = degree.begin() + variable_count;
    std::vector<int> found(rows, rows + row_count);
    found.push_back(degree[objective()]);
    return found;
}

}  // namespace alrel
