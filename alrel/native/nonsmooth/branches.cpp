#include "branches.hpp"

#include "../loops.hpp"
#include "spellings.hpp"

namespace alrel::nonsmooth {

Epigraphs find_branches(Expressions &graph, const double *lower, const double *upper, double rounding) {
    Ranges ranges(graph, lower, upper);
    const std::vector<int> roots = with_plain_maxima(graph, ranges, rounding);
    const std::vector<int> uses = graph.uses(roots);
    const int count = static_cast<int>(uses.size()), objective = static_cast<int>(roots.size()) - 1;

    std::vector<int> owners(count, objective);
    for (int function = objective; function >= 0; --function) owners[roots[function]] = function;
    for (int node = count - 1; node >= 0; --node)
        for (int k = 0; k < graph[node].count && uses[node]; ++k) {
            int &owner = owners[graph.operand(node, k).node];
            owner = std::min(owner, owners[node]);
        }

    Epigraphs found{&graph, {}, {}};
    std::vector<int> rewritten(count), hidden_rows;
    for (int node = 0; node < count; ++node) {
        if (!uses[node]) continue;
        Terms operands = graph.operands(node);
        bool is_open = false;
        if (graph.is(node, Op::Less) || graph.is(node, Op::LessEqual)) {
            const Range a = ranges[operands[0].node], b = ranges[operands[1].node];
            is_open = !ranges[node].is_point() && a.upper >= b.lower && a.lower <= b.upper;
        }
        for (Term &operand : operands) operand.node = rewritten[operand.node];
        if (!is_open) {
            rewritten[node] = graph.with_operands(node, operands);
            continue;
        }
        rewritten[node] = graph.variable(graph.variable_count + static_cast<int>(found.hidden.size()));
        hidden_rows.push_back(graph.sum({{operands[1].node, 1}, {operands[0].node, -1}}));
        found.hidden.push_back({node, graph[node].op, 1, owners[node], false, -infinity});
    }
    for (int row = 0; row < objective; ++row) found.roots.push_back(rewritten[roots[row]]);
    found.roots.insert(found.roots.end(), hidden_rows.begin(), hidden_rows.end());
    found.roots.push_back(rewritten[roots[objective]]);
    return found;
}

}  // namespace alrel::nonsmooth
