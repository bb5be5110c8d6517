// The lower triangle of the Hessian of a weighted sum of the rows and the objective.
//
// Elements give W, the second derivatives by their own inputs. With G[v] the gradient of the
// intermediate v, and G[j] the unit vector for a variable j,
//
//     Hessian = W[variables] + sum over v of (G[v] T[v]^T + T[v] G[v]^T),
//     T[v] = W[v, v] G[v] / 2 + sum over u < v of W[v, u] G[u].
//
// The sum is formed row by row, so that memory does not grow with the number of outer products.
#pragma once

#include "evaluator.hpp"

namespace alrel {

class Hessian {
public:
    explicit Hessian(Evaluator &evaluator, std::size_t most_entries = SparseRows::most_entries);

    const SparseRows &pattern() const { return has_products() ? total_ : by_inputs_; }
    std::size_t entry_count() const { return pattern().begin(evaluator_.variable_count); }
    void compute(const double *x, double objective_weight, const double *row_weights, double *out, bool is_gauss_newton = false);

private:
    // One row of an outer product: entry `factor` of one vector times a range of the other.
    struct ProductRow {
        int factor, begin, end;
    };
    using ProductRows = std::vector<std::vector<ProductRow>>;

    bool has_products() const { return !mixed_.columns.empty(); }
    void find_element_sparsity();
    void find_product_sparsity(std::size_t most_entries);
    void spread_weights(double objective_weight, const double *row_weights);
    void add_gauss_newton(const ElementGroup &group, double objective_weight);
    void compute_mixed();
    void add_products(const std::vector<ProductRow> &products, const SparseRows &factors, const SparseRows &vectors);

    Evaluator &evaluator_;
    SparseRows by_inputs_;  // W
    SparseRows mixed_;      // T
    SparseRows total_;
    ProductRows gradient_times_mixed_, mixed_times_gradient_;
    std::vector<double> weights_, dense_row_;
};

}  // namespace alrel
