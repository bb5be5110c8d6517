// The Python face of the sparse factorization. One object serves one solve, so it takes no lock.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/tuple.h>

#include "ldl/dissection.hpp"
#include "ldl/minimum_degree.hpp"
#include "ldl/multifrontal.hpp"
#include "ldl/pairing.hpp"
#include "loops.hpp"
#include "sparsity.hpp"

namespace alrel {
namespace {

// `check` is a Python function, or None.
Watch watch_with(nb::handle check) {
    if (check.is_none()) return Watch(nullptr);
    return Watch([check] {
        nb::gil_scoped_acquire acquire;
        check();
    });
}

// All that is needed only until the first factorization.
struct Analysis {
    Analysis(int size, const std::vector<int> &rows, const std::vector<int> &columns, const double *values, Watch &watch)
        : graph(symmetric_graph(size, rows, columns)),
          pairing(size, rows, columns, values), contracted(pairing.contract(graph)),
          tree(tree_for(minimum_degree_order(contracted, {}, Score::degree, watch))) {}

    AssemblyTree tree_for(const std::vector<int> &order) const { return {graph, pairing.expand(order), pairing.partner}; }

    // Takes this order of the contracted graph, if it needs less arithmetic than the present one.
    bool consider(const std::vector<int> &order) {
        AssemblyTree candidate = tree_for(order);
        const bool is_better = candidate.flops < tree.flops;
        if (is_better) tree = std::move(candidate);
        return is_better;
    }

    SparseRows graph;
    Pairing pairing;
    SparseRows contracted;
    AssemblyTree tree;
};

class Ldl {
public:
    // One triangle's entries, in any order. Repeated ones add up. Typical values, if given, guide the pairing.
    // Here and in `factor`, `check` is called now and then, and may raise an exception.
    Ldl(const Sparsity &matrix, const Vector &values, nb::handle check) : matrix_(matrix), residual_(matrix.row_count) {
        if (matrix.row_count != matrix.column_count) throw nb::value_error("the matrix is not square");
        const double *typical = values ? values.of_size(matrix.rows.size()) : nullptr;
        Watch watch = watch_with(check);
        nb::gil_scoped_release release;
        analysis_ = std::make_unique<Analysis>(static_cast<int>(matrix.row_count), matrix.rows, matrix.columns, typical, watch);
    }

    // With the other one's plan, but not its factors.
    Ldl(const Ldl &other) : matrix_(other.matrix_), residual_(other.residual_.size()), thread_count_(other.thread_count_) {
        if (other.numeric_) numeric_.emplace(other.numeric_->tree, thread_count_);
        else analysis_ = std::make_unique<Analysis>(other.open_analysis());
    }

    double flops() const { return tree().flops; }
    double factor_entries() const { return tree().factor_entries; }
    bool has_factors() const { return is_regular_; }
    double overrun() const { return numeric_ ? numeric_->overrun() : 0.0; }

    // The graph to be ordered, in compressed rows.
    nb::tuple graph() const {
        const SparseRows &graph = open_analysis().contracted;
        return nb::make_tuple(to_numpy(graph.starts), to_numpy(graph.columns));
    }

    // These three take another elimination order of that graph if it needs less arithmetic, and tell whether it does.
    bool consider(const In<int> &given) {
        Analysis &analysis = open_analysis();
        const std::vector<int> order = indices_below(analysis.contracted.size(), given);
        std::vector<bool> seen(analysis.contracted.size());
        for (int j : order) seen[j] = true;
        if (order.size() != seen.size() || std::count(seen.begin(), seen.end(), false)) throw nb::value_error("not a permutation");
        return analysis.consider(order);
    }
    bool consider_dissection(nb::handle check) { return consider_own(true, Score::degree, check); }
    bool consider_mean_fill(nb::handle check) { return consider_own(false, Score::mean_fill, check); }

    std::optional<int> factor(const Vector &values, double threshold, int thread_count, int most_negative, nb::handle check) {
        const double *entries = values.of_size(matrix_.rows.size());
        Watch watch = watch_with(check);
        Unlocked unlocked(values.size);
        is_regular_ = false;
        if (!numeric_) {
            open_analysis().tree.place_entries(matrix_.rows, matrix_.columns);
            numeric_.emplace(std::move(analysis_->tree), thread_count_ = std::max(thread_count, 1));
            analysis_.reset();
        }
        const std::optional<int> negative = numeric_->factor(entries, threshold, most_negative, watch);
        is_regular_ = negative && *negative <= most_negative;
        return negative;
    }

    // Plans for the pivots of the last factorization, with its delays and pairs. The factors are lost.
    void keep_pivots() {
        if (!is_regular_) throw nb::value_error("there is no factorization to learn from");
        nb::gil_scoped_release release;
        std::vector<int> order, partner;
        numeric_->last_pivots(order, partner);
        is_regular_ = false, numeric_.reset();
        AssemblyTree tree(symmetric_graph(static_cast<int>(order.size()), matrix_.rows, matrix_.columns), order, partner);
        tree.place_entries(matrix_.rows, matrix_.columns);
        numeric_.emplace(std::move(tree), thread_count_);
    }

    Vector solve(const Vector &right_side) {
        const Vector solution = room_for(right_side);
        {
            Unlocked unlocked(matrix_.rows.size());
            numeric_->solve(right_side.data, solution.data);
        }
        return solution;
    }

    // A solution, or else the one that this returned last, after a round of refinement. With it, the largest entries of its
    // residual, of itself and of the right side.
    std::tuple<Vector, double, double, double> refine(const Vector &values, const Vector &right_side, const Vector &last) {
        const Vector solution = room_for(right_side);
        const std::size_t size = solution.size, count = matrix_.rows.size();
        const double *a = values.of_size(count), *b = right_side.data, *before = last ? last.of_size(size) : nullptr;
        const int *rows = matrix_.rows.data(), *columns = matrix_.columns.data();
        double *x = solution.data, *residual = residual_.data(), sizes[3];
        {
            Unlocked unlocked(count);
            numeric_->solve(before ? residual : b, x);
            for (std::size_t j = 0; j < (before ? size : 0); ++j) x[j] += before[j];
            std::copy_n(b, size, residual);
            for (std::size_t k = 0; k < count; ++k) {
                const int i = rows[k], j = columns[k];
                residual[i] -= a[k] * x[j];
                if (i != j) residual[j] -= a[k] * x[i];
            }
            vectorized([&] { sizes[0] = largest(residual, size), sizes[1] = largest(x, size), sizes[2] = largest(b, size); });
        }
        return {solution, sizes[0], sizes[1], sizes[2]};
    }

private:
    bool consider_own(bool dissects, Score score, nb::handle check) {
        Analysis &analysis = open_analysis();
        Watch watch = watch_with(check);
        nb::gil_scoped_release release;
        const std::vector<int> separators = dissects ? separators_of(analysis.contracted) : std::vector<int>();
        if (dissects && separators.empty()) return false;
        return analysis.consider(minimum_degree_order(analysis.contracted, separators, score, watch));
    }

    Vector room_for(const Vector &right_side) {
        if (!is_regular_) throw nb::value_error("there is no factorization to solve with");
        right_side.of_size(residual_.size());
        return pool_.take(right_side.size);
    }

    const AssemblyTree &tree() const { return numeric_ ? numeric_->tree : open_analysis().tree; }
    Analysis &open_analysis() const {
        if (!analysis_) throw nb::value_error("the order is fixed by the first factorization");
        return *analysis_;
    }

    const Sparsity &matrix_;
    std::vector<double> residual_;
    Pool pool_;
    std::unique_ptr<Analysis> analysis_;
    std::optional<Multifrontal> numeric_;
    int thread_count_ = 1;
    bool is_regular_ = false;
};

}  // namespace

void bind_ldl(nb::module_ &module) {
    nb::class_<Ldl>(module, "Ldl")
        .def(nb::init<const Sparsity &, const Vector &, nb::handle>(), nb::arg(), nb::arg().none(), nb::arg("check") = nb::none(),
             nb::keep_alive<1, 2>())
        .def(nb::init<const Ldl &>(), nb::keep_alive<1, 2>())
        .def_prop_ro("overrun", &Ldl::overrun)
        .def_prop_ro("flops", &Ldl::flops)
        .def_prop_ro("factor_entries", &Ldl::factor_entries)
        .def("graph", &Ldl::graph)
        .def("consider", &Ldl::consider)
        .def("consider_dissection", &Ldl::consider_dissection, nb::arg("check") = nb::none())
        .def("consider_mean_fill", &Ldl::consider_mean_fill, nb::arg("check") = nb::none())
        .def("factor", &Ldl::factor, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg("check") = nb::none())
        .def("keep_pivots", &Ldl::keep_pivots)
        .def_prop_ro("has_factors", &Ldl::has_factors)
        .def("solve", &Ldl::solve)
        .def("refine", &Ldl::refine, nb::arg(), nb::arg(), nb::arg().none());
}

}  // namespace alrel
