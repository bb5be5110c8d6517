// Values and first derivatives of a model's functions. Quantities are numbered as in functions.hpp.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "elements.hpp"
#include "../sparse_rows.hpp"

namespace alrel {

// The operation that makes a function undefined, and the variables that feed its element.
struct Failure {
    std::string operation;
    std::vector<double> arguments;
    std::vector<int> variables;
};

class Evaluator {
public:
    // Throws TooLarge as soon as the first derivatives have more entries than allowed.
    explicit Evaluator(Functions &&functions, std::size_t most_entries = SparseRows::most_entries);

    // Each does nothing when its results are those of the last point.
    void compute_values(const double *x);
    void compute_gradients(const double *x);

    // Why `function` has no finite value at the last point, if one operation is the cause.
    std::optional<Failure> explain(int function);

    // Each row's degree as a polynomial in the variables that are not fixed, and last the objective's.
    // 3 stands for anything higher, or no polynomial.
    std::vector<int> degrees(const bool *is_fixed) const;

    // 1 or -1 if the objective is a constant plus squares whose weights all have this sign, and otherwise 0.
    int sign_of_squares() const;

    // The free variables that stand only in terms which the fixed ones' last values make constant. Nothing, if such a
    // term may be undefined, or a constant one is.
    std::optional<std::vector<std::uint8_t>> switched_off(const bool *is_fixed) const;

    // The intermediates, of at least so many variables, whose gradients make outer products in the Hessian.
    std::vector<int> long_intermediates(int least_length) const;
    // The same functions with one more variable and one more row, intermediate - variable, for each chosen one.
    Functions lifted(const std::vector<int> &chosen) const;

    double constant(int function) const { return constants_[function]; }
    const SparseRows &linear_parts() const { return linear_; }  // by position
    const SparseRows &sources() const { return sources_; }

    int size() const { return static_cast<int>(values.size()); }
    int objective() const { return variable_count + row_count; }
    // Rows of `gradients` and `chain`: the intermediates in order, then the rows and the objective.
    int position(int function) const {
        return function > objective() ? function - objective() - 1 : function - variable_count + intermediate_count;
    }
    int function_at(int at) const {
        return at < intermediate_count ? objective() + 1 + at : at - intermediate_count + variable_count;
    }

    const int variable_count, row_count, intermediate_count;
    Elements elements;
    std::vector<double> values;
    SparseRows gradients;  // total derivatives by the variables; of a link, only the partial ones
    SparseRows chain;      // partial derivatives by the intermediates

private:
    void find_sparsity(const std::vector<LinearTerm> &linear_terms, std::size_t most_entries);
    void find_links(const SparseRows &inputs);
    void list_sources(int at, RowMerger &merger);
    void weigh_sources(int at);
    void apply_chain_rule();

    std::vector<double> constants_, linear_gradients_;
    SparseRows linear_;
    // A link is an intermediate that feeds one total gradient alone, and has no second derivative taken by it. It needs
    // no total gradient of its own, with which a running maximum would be quadratic.
    std::vector<bool> is_link_;    // by position
    SparseRows sources_;           // the positions whose rows of `gradients` go into each total gradient
    std::vector<double> weights_;  // of those rows, and otherwise zero
    std::vector<int> slot_of_variable_;
    bool has_values_ = false, has_gradients_ = false;
};

}  // namespace alrel
