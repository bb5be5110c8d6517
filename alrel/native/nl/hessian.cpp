#include "hessian.hpp"

#include <algorithm>
#include <utility>

namespace alrel {

constexpr double least_square = 1e-200;  // below this, the gradient's square may underflow

Hessian::Hessian(Evaluator &evaluator, std::size_t most_entries)
    : evaluator_(evaluator), weights_(evaluator.size()), dense_row_(evaluator.variable_count) {
    find_element_sparsity();
    find_product_sparsity(most_entries);
}

void Hessian::find_element_sparsity() {
    const auto each_entry = [](const ElementGroup &group, auto emit) {
        for (const auto &[a, b] : group.shape->hessian_entries)
            for (std::size_t i = 0; i < group.count; ++i)
                emit(std::max(group.input(a, i), group.input(b, i)), std::min(group.input(a, i), group.input(b, i)));
    };
    by_inputs_ = SparseRows::pattern_of(evaluator_.size(), [&](auto emit) {
        for (const ElementGroup &group : evaluator_.elements.groups) each_entry(group, emit);
    });
    by_inputs_.allocate_values();
    for (ElementGroup &group : evaluator_.elements.groups)
        each_entry(group, [&](int row, int column) { group.hessian_slots.push_back(by_inputs_.find(row, column)); });
}

void Hessian::find_product_sparsity(std::size_t most_entries) {
    const int n = evaluator_.variable_count;
    const SparseRows &gradients = evaluator_.gradients;
    RowMerger mixed(mixed_, n);
    for (int v = 0; v < evaluator_.intermediate_count; ++v) {
        const int row = evaluator_.function_at(v);
        for (int k = by_inputs_.begin(row); k < by_inputs_.end(row); ++k) {
            const int u = by_inputs_.columns[k];
            if (u < n) mixed.add(u);
            else mixed.add_row(gradients, evaluator_.position(u));
        }
        mixed_.require_at_most(most_entries, "Hessian");
        mixed_.close_row();
    }
    mixed_.allocate_values();
    if (!has_products()) return;

    const auto list_products = [&](const SparseRows &factors, const SparseRows &vectors) {
        ProductRows products(n);
        for (int v = 0; v < evaluator_.intermediate_count; ++v)
            for (int k = factors.begin(v); k < factors.end(v); ++k) {
                const int row = factors.columns[k], end = vectors.find(v, row + 1);
                if (end > vectors.begin(v)) products[row].push_back({k, vectors.begin(v), end});
            }
        return products;
    };
    gradient_times_mixed_ = list_products(gradients, mixed_);
    mixed_times_gradient_ = list_products(mixed_, gradients);
    RowMerger total(total_, n);
    for (int row = 0; row < n; ++row) {
        total.add_row(by_inputs_, row);
        for (const ProductRow &product : gradient_times_mixed_[row]) total.add(mixed_, product.begin, product.end);
        for (const ProductRow &product : mixed_times_gradient_[row]) total.add(gradients, product.begin, product.end);
        total_.require_at_most(most_entries, "Hessian");
        total_.close_row();
    }
}

// An intermediate's weight is the derivative of the weighted sum by it.
void Hessian::spread_weights(double objective_weight, const double *row_weights) {
    std::copy_n(row_weights, evaluator_.row_count, weights_.begin() + evaluator_.variable_count);
    weights_[evaluator_.objective()] = objective_weight;
    std::fill(weights_.begin() + evaluator_.objective() + 1, weights_.end(), 0.0);
    const SparseRows &chain = evaluator_.chain;
    for (int at = chain.size() - 1; at >= 0 && !chain.columns.empty(); --at)
        if (const double weight = weights_[evaluator_.function_at(at)]; weight != 0)
            for (int k = chain.begin(at); k < chain.end(at); ++k) weights_[chain.columns[k]] += weight * chain.values[k];
}

// The square s = r^2 has the gradient g = 2 r grad r, so 2 grad r grad r^T is g g^T / 2s. Where r is zero, that is its Hessian.
void Hessian::add_gauss_newton(const ElementGroup &group, double objective_weight) {
    const auto is_own = [&](int owner) { return owner == evaluator_.objective(); };
    if (std::none_of(group.owners.begin(), group.owners.end(), is_own)) return;
    const double *inputs = evaluator_.values.data();
    std::vector<double> squares(group.count), gradients(group.count * group.shape->input_count);
    evaluator_.elements.run(group, 0, inputs, [&](std::size_t i, std::size_t, double value) { squares[i] = value; });
    evaluator_.elements.run(group, 1, inputs, [&](std::size_t, std::size_t item, double value) { gradients[item] = value; });
    evaluator_.elements.run(group, 2, inputs, [&](std::size_t i, std::size_t item, double exact) {
        if (!is_own(group.owners[i])) return;
        const auto &pair = group.shape->hessian_entries[item / group.count];
        const double product = gradients[pair.first * group.count + i] * gradients[pair.second * group.count + i];
        const double entry = squares[i] > least_square ? product / (2 * squares[i]) : exact;
        by_inputs_.values[group.hessian_slots[item]] += objective_weight * group.coefficients[i] * entry;
    });
}

void Hessian::compute_mixed() {
    const SparseRows &gradients = evaluator_.gradients;
    for (int v = 0; v < evaluator_.intermediate_count; ++v) {
        const int row = evaluator_.function_at(v);
        for (int k = by_inputs_.begin(row); k < by_inputs_.end(row); ++k) {
            const int u = by_inputs_.columns[k];
            const double entry = by_inputs_.values[k] * (u == row ? 0.5 : 1.0);
            if (u < evaluator_.variable_count) {
                dense_row_[u] += entry;
                continue;
            }
            const int at = evaluator_.position(u);
            for (int j = gradients.begin(at); j < gradients.end(at); ++j)
                dense_row_[gradients.columns[j]] += entry * gradients.values[j];
        }
        for (int k = mixed_.begin(v); k < mixed_.end(v); ++k)
            mixed_.values[k] = std::exchange(dense_row_[mixed_.columns[k]], 0.0);
    }
}

void Hessian::add_products(const std::vector<ProductRow> &products, const SparseRows &factors, const SparseRows &vectors) {
    for (const auto &[at, begin, end] : products) {
        const double factor = factors.values[at];
        const int *columns = vectors.columns.data();
        const double *__restrict entries = vectors.values.data();
        if (columns[end - 1] - columns[begin] == end - 1 - begin) {  // a run, which takes vector instructions
            double *__restrict run = dense_row_.data() + columns[begin];
            for (int k = 0, count = end - begin; k < count; ++k) run[k] += factor * entries[begin + k];
        } else {
            for (int k = begin; k < end; ++k) dense_row_[columns[k]] += factor * entries[k];
        }
    }
}

void Hessian::compute(const double *x, double objective_weight, const double *row_weights, double *out, bool is_gauss_newton) {
    if (evaluator_.intermediate_count) evaluator_.compute_gradients(x);
    else evaluator_.compute_values(x);
    spread_weights(is_gauss_newton ? 0 : objective_weight, row_weights);

    std::fill(by_inputs_.values.begin(), by_inputs_.values.end(), 0.0);
    for (const ElementGroup &group : evaluator_.elements.groups)
        evaluator_.elements.run(group, 2, evaluator_.values.data(),
                                [&](std::size_t i, std::size_t item, double entry) {
            const double weight = weights_[group.owners[i]] * group.coefficients[i];
            if (weight != 0) by_inputs_.values[group.hessian_slots[item]] += weight * entry;
        });
    for (const ElementGroup &group : evaluator_.elements.groups)
        if (is_gauss_newton && group.shape->is_square()) add_gauss_newton(group, objective_weight);
    if (!has_products()) {
        std::copy_n(by_inputs_.values.begin(), entry_count(), out);
        return;
    }

    compute_mixed();
    for (int row = 0; row < evaluator_.variable_count; ++row) {
        for (int k = by_inputs_.begin(row); k < by_inputs_.end(row); ++k) dense_row_[by_inputs_.columns[k]] = by_inputs_.values[k];
        add_products(gradient_times_mixed_[row], evaluator_.gradients, mixed_);
        add_products(mixed_times_gradient_[row], mixed_, evaluator_.gradients);
        for (int k = total_.begin(row); k < total_.end(row); ++k) out[k] = std::exchange(dense_row_[total_.columns[k]], 0.0);
    }
}

}  // namespace alrel
