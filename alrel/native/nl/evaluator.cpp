#include "evaluator.hpp"

#include <cmath>
#include <cstring>

namespace alrel {

static Functions &merged(Functions &functions) { return functions.merge_summands(), functions; }

Evaluator::Evaluator(Functions &&functions, std::size_t most_entries)
    : variable_count(functions.variable_count), row_count(functions.row_count),
      intermediate_count(functions.size() - functions.objective() - 1), elements(merged(functions)),
      values(functions.size()), constants_(std::move(functions.constants)), slot_of_variable_(variable_count) {
    const std::vector<LinearTerm> &terms = functions.linear_terms;
    find_sparsity(terms, most_entries);
    linear_ = SparseRows::pattern_of(gradients.size(), [&](auto emit) {
        for (const LinearTerm &term : terms)
            if (term.coefficient != 0) emit(position(term.function), term.variable);
    });
    linear_.allocate_values();
    linear_gradients_.resize(gradients.columns.size());
    for (const auto &[function, variable, coefficient] : terms) {
        if (coefficient == 0) continue;
        linear_.values[linear_.find(position(function), variable)] += coefficient;
        linear_gradients_[gradients.find(position(function), variable)] += coefficient;
    }
}

void Evaluator::find_sparsity(const std::vector<LinearTerm> &linear_terms, std::size_t most_entries) {
    const SparseRows direct = SparseRows::pattern_of(size() - variable_count, [&](auto emit) {
        for (const LinearTerm &term : linear_terms) emit(position(term.function), term.variable);
        for (const ElementGroup &group : elements.groups)
            for (int k = 0; k < group.shape->input_count; ++k)
                for (std::size_t i = 0; i < group.count; ++i) emit(position(group.owners[i]), group.input(k, i));
    });
    RowMerger merger(gradients, variable_count);
    for (int at = 0; at < direct.size(); ++at) {
        for (int k = direct.begin(at); k < direct.end(at); ++k) {
            const int input = direct.columns[k];
            if (input < variable_count) {
                merger.add(input);
            } else {
                merger.add_row(gradients, position(input));
                chain.columns.push_back(input);
            }
        }
        gradients.require_at_most(most_entries, "Jacobian");
        gradients.close_row();
        chain.close_row();
    }
    gradients.allocate_values();
    chain.allocate_values();

    // A slot of `chain` is stored as its complement, which is negative.
    for (ElementGroup &group : elements.groups)
        for (int k = 0; k < group.shape->input_count; ++k)
            for (std::size_t i = 0; i < group.count; ++i) {
                const int at = position(group.owners[i]), input = group.input(k, i);
                group.gradient_slots.push_back(input < variable_count ? gradients.find(at, input) : ~chain.find(at, input));
            }
}

void Evaluator::compute_values(const double *x) {
    if (has_values_ && (variable_count == 0 || !std::memcmp(x, values.data(), variable_count * sizeof *x))) return;
    std::copy_n(x, variable_count, values.begin());
    for (int at = 0; at < linear_.size(); ++at) {
        double sum = constants_[function_at(at)];
        for (int k = linear_.begin(at); k < linear_.end(at); ++k) sum += linear_.values[k] * x[linear_.columns[k]];
        values[function_at(at)] = sum;
    }
    for (const ElementGroup &group : elements.groups)
        elements.run(group, 0, values.data(), [&](std::size_t i, std::size_t, double value) {
            values[group.owners[i]] += group.coefficients[i] * value;
        });
    has_values_ = true;
    has_gradients_ = false;
}

void Evaluator::compute_gradients(const double *x) {
    compute_values(x);
    if (has_gradients_) return;
    gradients.values = linear_gradients_;
    std::fill(chain.values.begin(), chain.values.end(), 0.0);
    for (const ElementGroup &group : elements.groups)
        elements.run(group, 1, values.data(), [&](std::size_t i, std::size_t item, double partial) {
            const int slot = group.gradient_slots[item];
            (slot >= 0 ? gradients.values[slot] : chain.values[~slot]) += group.coefficients[i] * partial;
        });
    if (!chain.columns.empty()) apply_chain_rule();
    has_gradients_ = true;
}

void Evaluator::apply_chain_rule() {
    for (int at = 0; at < chain.size(); ++at) {
        if (chain.begin(at) == chain.end(at)) continue;
        for (int k = gradients.begin(at); k < gradients.end(at); ++k) slot_of_variable_[gradients.columns[k]] = k;
        for (int link = chain.begin(at); link < chain.end(at); ++link) {
            const double partial = chain.values[link];
            if (partial == 0 && elements.branches) continue;  // a branch not taken may be undefined
            const int source = position(chain.columns[link]);
            for (int k = gradients.begin(source); k < gradients.end(source); ++k)
                gradients.values[slot_of_variable_[gradients.columns[k]]] += partial * gradients.values[k];
        }
    }
    // An undefined gradient of an intermediate has now reached every function that it affects.
    // Left in place, it would spoil the Hessian where its weight is zero.
    for (int k = 0; k < gradients.begin(intermediate_count); ++k)
        if (!std::isfinite(gradients.values[k])) gradients.values[k] = 0;
}

}  // namespace alrel
