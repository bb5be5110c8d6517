// The native half of a Layout: which of a model's variables, rows and entries the algorithms work on.
#pragma once

#include "../sparsity.hpp"

namespace alrel {

// Some entries of a longer vector, in any order.
class Part {
public:
    Part() = default;
    Part(std::size_t whole_size, const std::optional<In<int>> &kept)
        : size(kept ? kept->size() : whole_size), whole(whole_size), is_all_(!kept), scratch_(kept ? whole_size : 0) {
        if (kept) kept_ = indices_below(whole_size, *kept);
    }

    // Where the whole should be written, for `gather` to leave the part at `target`.
    double *room(double *target) { return is_all_ ? target : scratch_.data(); }
    void gather(double *target) const {
        for (std::size_t k = 0; k < kept_.size(); ++k) target[k] = scratch_[kept_[k]];
    }
    std::size_t operator[](std::size_t k) const { return is_all_ ? k : kept_[k]; }
    bool is_all() const { return is_all_; }

    std::size_t size = 0, whole = 0;

private:
    bool is_all_ = true;
    std::vector<int> kept_;
    std::vector<double> scratch_;
};

struct Frame {
    using Kept = std::optional<In<int>>;

    // The Jacobian's entries must be in the order of their rows.
    Frame(const Sparsity &pattern, std::size_t variable_count, const Kept &kept_variables, std::size_t row_count,
          const Kept &kept_rows, std::size_t entry_count, const Kept &kept_entries)
        : jacobian(pattern), variables(variable_count, kept_variables), rows(row_count, kept_rows), entries(entry_count, kept_entries),
          n(variables.size), m(rows.size), starts(m + 1), whole_x(variable_count), whole_weights(row_count) {
        if (pattern.row_count != m || pattern.column_count != n || pattern.rows.size() != entries.size ||
            !std::is_sorted(pattern.rows.begin(), pattern.rows.end()))
            throw nb::value_error("the Jacobian's pattern does not fit the layout");
        for (int row : pattern.rows) ++starts[row + 1];
        for (std::size_t i = 0; i < m; ++i) starts[i + 1] += starts[i];
    }

    void set_hessian(const Sparsity &pattern, std::size_t entry_count, const Kept &kept) {
        hessian_entries = Part(entry_count, kept);
        if (pattern.row_count != n || pattern.column_count != n || pattern.rows.size() != hessian_entries.size)
            throw nb::value_error("the Hessian's pattern does not fit the layout");
        hessian = &pattern;
    }

    const Sparsity &jacobian, *hessian = nullptr;
    Part variables, rows, entries, hessian_entries;
    const std::size_t n, m;
    std::vector<int> starts;  // of the Jacobian's rows
    std::vector<double> whole_x, whole_weights;
    Pool pool;
};

}  // namespace alrel
