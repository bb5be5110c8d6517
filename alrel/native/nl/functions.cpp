#include "functions.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace alrel {
namespace {

// Such an exponent belongs to the shape, where it turns into multiplications.
bool has_whole_exponent(const Tree &tree, const Node &node) {
    if (node.op != Op::Power || !tree.is_constant(node.arg[1])) return false;
    const double exponent = tree[node.arg[1]].value;
    return std::fabs(exponent) <= 16 && exponent == std::trunc(exponent);
}

}  // namespace

Functions::Functions(int variables, int rows)
    : variable_count(variables), row_count(rows), constants(objective() + 1), ready_stage_(objective() + 1) {}

int Functions::add_function() {
    constants.push_back(0);
    ready_stage_.push_back(0);
    return size() - 1;
}

int Functions::add_intermediate(const Tree &tree, int root) {
    const int function = add_function();
    add_terms(function, tree, root);
    return function;
}

int Functions::add_call(ImportedCall call, const std::vector<int> &arguments) {
    inputs_ = arguments;
    parameters_.clear();
    shapes.emplace_back(std::move(call));
    const int function = add_function();
    add_to_batch(function, 1, static_cast<int>(shapes.size()) - 1);
    return function;
}

void Functions::merge_summands() {
    if (size() == objective() + 1) return;
    const auto is_summand = [&](int shape) { return shapes[shape].tape.size() == 1 && shapes[shape].tape[0].op == Op::Input; };
    // Where each quantity's terms belong, and times what. Later stages come first, so a reader's place is known in time.
    constexpr int unread = -1;
    std::vector<int> home(size(), unread);
    std::vector<double> factors(size());
    const auto stay = [&](int quantity) { home[quantity] = quantity, factors[quantity] = 1; };
    for (auto at = batches.rbegin(); at != batches.rend(); ++at) {
        const Batch &batch = at->second;
        for (int owner : batch.owners)
            if (home[owner] == unread) stay(owner);
        if (!is_summand(at->first.second)) {
            std::for_each(batch.inputs.begin(), batch.inputs.end(), stay);
            continue;
        }
        for (std::size_t i = 0; i < batch.inputs.size(); ++i) {
            const int input = batch.inputs[i], owner = batch.owners[i];
            if (input < variable_count || (home[input] != unread && home[input] != home[owner])) stay(input);
            else home[input] = home[owner], factors[input] += batch.coefficients[i] * factors[owner];
        }
    }
    const auto is_merged = [&](int quantity) { return home[quantity] != unread && home[quantity] != quantity; };
    for (int k = objective() + 1; k < size(); ++k)
        if (is_merged(k)) constants[home[k]] += factors[k] * std::exchange(constants[k], 0.0);
    for (LinearTerm &term : linear_terms)
        if (is_merged(term.function)) term = {home[term.function], term.variable, factors[term.function] * term.coefficient};
    for (auto at = batches.begin(); at != batches.end();) {
        Batch &batch = at->second;
        std::size_t kept = 0;
        for (std::size_t i = 0; i < batch.owners.size(); ++i) {
            if (is_summand(at->first.second)) {
                if (is_merged(batch.inputs[i])) continue;
                batch.inputs[kept] = batch.inputs[i];
            }
            batch.coefficients[kept] = factors[batch.owners[i]] * batch.coefficients[i];
            batch.owners[kept++] = home[batch.owners[i]];
        }
        if (kept < batch.owners.size()) batch.owners.resize(kept), batch.coefficients.resize(kept), batch.inputs.resize(kept);
        at = kept ? std::next(at) : batches.erase(at);
    }
}

void Functions::add_terms(int function, const Tree &tree, int root) {
    pending_.assign(1, {root, 1.0});
    while (!pending_.empty()) {
        const auto [at, factor] = pending_.back();
        pending_.pop_back();
        const Node &node = tree[at];
        const int a = node.arg[0], b = node.arg[1];
        if (node.op == Op::Constant) {
            constants[function] += factor * node.value;
        } else if (node.op == Op::Input && a < variable_count) {
            linear_terms.push_back({function, a, factor});
        } else if (!tree.is_linear(node)) {
            add_element(function, factor, tree, at);
        } else if (node.op == Op::Negate) {
            pending_.emplace_back(a, -factor);
        } else if (node.op == Op::Divide) {
            pending_.emplace_back(a, factor / tree[b].value);
        } else if (node.op == Op::Multiply) {
            const bool first = tree.is_constant(a);
            pending_.emplace_back(first ? b : a, factor * tree[first ? a : b].value);
        } else {
            pending_.emplace_back(b, node.op == Op::Add ? factor : -factor);
            pending_.emplace_back(a, factor);
        }
    }
}

void Functions::add_element(int function, double coefficient, const Tree &tree, int root) {
    order_.clear();  // read backwards, it lists arguments from left to right before their operation
    visits_.assign(1, root);
    while (!visits_.empty()) {
        const Node &node = tree[order_.emplace_back(visits_.back())];
        visits_.pop_back();
        visits_.insert(visits_.end(), node.arg, node.arg + (has_whole_exponent(tree, node) ? 1 : arity(node.op)));
    }

    tape_.clear(), inputs_.clear(), parameters_.clear(), results_.clear();
    const auto emit = [&](const Node &node) {
        results_.push_back(static_cast<int>(tape_.size()));
        tape_.push_back(node);
    };
    for (auto at = order_.rbegin(); at != order_.rend(); ++at) {
        const Node &source = tree[*at];
        Node node{source.op, {0, 0, 0}, 0};
        if (source.op == Op::Constant) {
            node = {Op::Parameter, {static_cast<int>(parameters_.size()), 0, 0}, 0};
            parameters_.push_back(source.value);
        } else if (source.op == Op::Input) {
            const auto known = std::find(inputs_.begin(), inputs_.end(), source.arg[0]);
            node.arg[0] = static_cast<int>(known - inputs_.begin());
            if (known == inputs_.end()) inputs_.push_back(source.arg[0]);
        } else if (has_whole_exponent(tree, source)) {
            emit(tree[source.arg[1]]);
        }
        for (int k = arity(node.op) - 1; k >= 0; --k, results_.pop_back()) node.arg[k] = results_.back();
        emit(node);
    }
    add_to_batch(function, coefficient, shape_of_tape());
}

// The element's inputs and parameters are in the scratch space.
void Functions::add_to_batch(int function, double coefficient, int shape) {
    int stage = 0;
    for (int input : inputs_) stage = std::max(stage, ready_stage_[input]);
    ready_stage_[function] = std::max(ready_stage_[function], stage + 1);
    Batch &batch = batches[{stage, shape}];
    batch.owners.push_back(function);
    batch.coefficients.push_back(coefficient);
    batch.inputs.insert(batch.inputs.end(), inputs_.begin(), inputs_.end());
    batch.parameters.insert(batch.parameters.end(), parameters_.begin(), parameters_.end());
}

int Functions::shape_of_tape() {
    key_.clear();
    for (const Node &node : tape_) {
        key_ += static_cast<char>(node.op);
        if (node.op == Op::Input) key_ += static_cast<char>(node.arg[0]);
        if (node.op == Op::Constant) key_ += static_cast<char>(static_cast<int>(node.value));
    }
    const auto [entry, is_new] = shape_numbers_.try_emplace(key_, static_cast<int>(shapes.size()));
    if (is_new) shapes.emplace_back(tape_);
    return entry->second;
}

}  // namespace alrel
