#include "semidefinite.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "../ldl/minimum_degree.hpp"
#include "../ldl/multifrontal.hpp"
#include "curvature.hpp"

namespace alrel::convexity {
namespace {

constexpr double small_factors = 1e6, most_fill = 50;  // the factors' entries: in any case, and for each of the matrix's

// The diagonal, and the entries of one triangle beside it.
struct Matrix {
    std::vector<double> diagonal, values;
    std::vector<int> rows, columns;

    int size() const { return static_cast<int>(diagonal.size()); }
};

// In order, with each pair of unknowns once, and with no zero.
std::vector<Monomial> merged(std::vector<Monomial> monomials) {
    for (Monomial &each : monomials)
        if (each.first > each.second) std::swap(each.first, each.second);
    const auto key = [](const Monomial &each) { return std::pair(each.first, each.second); };
    std::stable_sort(monomials.begin(), monomials.end(), [&](const Monomial &a, const Monomial &b) { return key(a) < key(b); });
    std::vector<Monomial> sums;
    for (const Monomial &each : monomials) {
        if (!sums.empty() && key(sums.back()) == key(each)) sums.back().coefficient += each.coefficient;
        else sums.push_back(each);
        if (sums.back().coefficient == 0) sums.pop_back();
    }
    return sums;
}

// Nothing, unless each unknown that appears has a positive diagonal entry.
std::optional<Matrix> matrix_of(const std::vector<Monomial> &monomials) {
    Matrix matrix;
    std::vector<int> unknowns;
    for (const auto &[first, second, coefficient] : monomials) {
        if (!std::isfinite(coefficient)) return std::nullopt;
        if (first != second) continue;
        if (coefficient < 0) return std::nullopt;
        unknowns.push_back(first);
        matrix.diagonal.push_back(coefficient);
    }
    for (const auto &[first, second, coefficient] : monomials) {
        if (first == second) continue;
        const auto column = std::lower_bound(unknowns.begin(), unknowns.end(), first);
        const auto row = std::lower_bound(column, unknowns.end(), second);
        if (row == unknowns.end() || *row != second || *column != first) return std::nullopt;
        matrix.rows.push_back(static_cast<int>(row - unknowns.begin()));
        matrix.columns.push_back(static_cast<int>(column - unknowns.begin()));
        matrix.values.push_back(coefficient / 2);
    }
    return matrix;
}

std::vector<double> off_diagonal_sums(const Matrix &matrix) {
    std::vector<double> sums(matrix.size());
    for (std::size_t k = 0; k < matrix.values.size(); ++k) {
        sums[matrix.rows[k]] += std::fabs(matrix.values[k]);
        sums[matrix.columns[k]] += std::fabs(matrix.values[k]);
    }
    return sums;
}

bool is_diagonally_dominant(const Matrix &matrix) {
    const std::vector<double> sums = off_diagonal_sums(matrix);
    for (int j = 0; j < matrix.size(); ++j)
        if (sums[j] * (1 - rounding) > matrix.diagonal[j]) return false;
    return true;
}

void scale_to_unit_diagonal(Matrix &matrix) {
    for (std::size_t k = 0; k < matrix.values.size(); ++k)
        matrix.values[k] /= std::sqrt(matrix.diagonal[matrix.rows[k]]) * std::sqrt(matrix.diagonal[matrix.columns[k]]);
    std::fill(matrix.diagonal.begin(), matrix.diagonal.end(), 1.0);
}

// Each diagonal entry first gains what rounding may have taken from its row, so that a singular matrix passes.
bool has_positive_pivots(Matrix matrix) {
    Watch watch(nullptr);
    const SparseRows graph = symmetric_graph(matrix.size(), matrix.rows, matrix.columns);
    AssemblyTree tree(graph, minimum_degree_order(graph, {}, Score::degree, watch), std::vector<int>(matrix.size(), -1));
    const std::vector<double> sums = off_diagonal_sums(matrix);
    for (int j = 0; j < matrix.size(); ++j) {
        matrix.rows.push_back(j);
        matrix.columns.push_back(j);
        matrix.values.push_back(matrix.diagonal[j] + rounding * (matrix.diagonal[j] + sums[j]));
    }
    if (tree.factor_entries > small_factors + most_fill * matrix.values.size()) return false;
    tree.place_entries(matrix.rows, matrix.columns);
    // Positive pivots are stable in any order, so the threshold lets all of them pass.
    return Multifrontal(std::move(tree), 1).factor(matrix.values.data(), rounding, 0, watch) == 0;
}

}  // namespace

bool is_semidefinite(std::vector<Monomial> monomials) {
    std::optional<Matrix> matrix = matrix_of(merged(std::move(monomials)));
    if (!matrix) return false;
    if (is_diagonally_dominant(*matrix)) return true;
    scale_to_unit_diagonal(*matrix);
    const auto has_negative_minor = [](double value) { return !(std::fabs(value) <= 1 + rounding); };
    if (std::any_of(matrix->values.begin(), matrix->values.end(), has_negative_minor)) return false;
    return is_diagonally_dominant(*matrix) || has_positive_pivots(std::move(*matrix));
}

}  // namespace alrel::convexity
