#include "evaluator.hpp"

#include <cmath>
#include <cstring>
#include <utility>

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
    find_links(direct);
    RowMerger merger(gradients, variable_count), source_merger(sources_, intermediate_count);
    for (int at = 0; at < direct.size(); ++at) {
        for (int k = direct.begin(at); k < direct.end(at); ++k) {
            const int input = direct.columns[k];
            if (input < variable_count) merger.add(input);
            else chain.columns.push_back(input);
        }
        chain.close_row();
        list_sources(at, source_merger);
        for (int k = sources_.begin(at); k < sources_.end(at); ++k) merger.add_row(gradients, sources_.columns[k]);
        gradients.require_at_most(most_entries, "Jacobian");
        gradients.close_row();
    }
    weights_.resize(intermediate_count);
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

// `inputs` has the quantities that each position reads. Readers come later, so they are settled first.
void Evaluator::find_links(const SparseRows &inputs) {
    constexpr int unread = -1;
    std::vector<int> home(inputs.size(), unread);  // the position of the total gradient that each one feeds
    const auto keep_total = [&](int quantity) {
        if (quantity >= variable_count) home[position(quantity)] = position(quantity);
    };
    for (const ElementGroup &group : elements.groups)
        for (const auto &[a, b] : group.shape->hessian_entries)
            for (std::size_t i = 0; i < group.count && intermediate_count; ++i) {
                keep_total(group.input(a, i));
                keep_total(group.input(b, i));
            }
    is_link_.resize(inputs.size());
    for (int at = inputs.size() - 1; at >= 0; --at) {
        if (home[at] == unread) home[at] = at;
        is_link_[at] = home[at] != at;
        for (int k = inputs.begin(at); k < inputs.end(at); ++k) {
            if (inputs.columns[k] < variable_count) continue;
            const int read = position(inputs.columns[k]);
            home[read] = home[read] == unread || home[read] == home[at] ? home[at] : read;
        }
    }
}

// The intermediates that a function reads, itself or through links.
void Evaluator::list_sources(int at, RowMerger &merger) {
    const auto add_inputs = [&](int reader) {
        for (int k = chain.begin(reader); k < chain.end(reader); ++k) merger.add(position(chain.columns[k]));
    };
    if (!is_link_[at]) add_inputs(at);
    for (std::size_t k = sources_.begin(at); k < sources_.columns.size(); ++k)
        if (is_link_[sources_.columns[k]]) add_inputs(sources_.columns[k]);
    sources_.close_row();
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

// A reverse sweep through the function's links.
void Evaluator::weigh_sources(int at) {
    const auto pass_down = [&](int reader, double weight) {
        if (weight == 0 && elements.branches) return;
        for (int k = chain.begin(reader); k < chain.end(reader); ++k) weights_[position(chain.columns[k])] += weight * chain.values[k];
    };
    pass_down(at, 1);
    for (int k = sources_.end(at) - 1; k >= sources_.begin(at); --k)
        if (const int source = sources_.columns[k]; is_link_[source]) pass_down(source, weights_[source]);
}

void Evaluator::apply_chain_rule() {
    for (int at = 0; at < chain.size(); ++at) {
        if (sources_.begin(at) == sources_.end(at)) continue;
        for (int k = gradients.begin(at); k < gradients.end(at); ++k) slot_of_variable_[gradients.columns[k]] = k;
        weigh_sources(at);
        for (int entry = sources_.begin(at); entry < sources_.end(at); ++entry) {
            const int source = sources_.columns[entry];
            const double weight = std::exchange(weights_[source], 0.0);
            if (weight == 0 && elements.branches) continue;  // a branch not taken may be undefined
            for (int k = gradients.begin(source); k < gradients.end(source); ++k)
                gradients.values[slot_of_variable_[gradients.columns[k]]] += weight * gradients.values[k];
        }
    }
    // An undefined gradient of an intermediate has now reached every function that it affects.
    // Left in place, it would spoil the Hessian where its weight is zero.
    for (int k = 0; k < gradients.begin(intermediate_count); ++k)
        if (!std::isfinite(gradients.values[k])) gradients.values[k] = 0;
}

}  // namespace alrel
