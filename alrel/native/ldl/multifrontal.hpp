// The numeric half of the factorization. A pivot that fails in its front is delayed to the parent.
// The result does not depend on the number of threads.
#pragma once

#include <optional>
#include <vector>

#include "arena.hpp"
#include "assembly_tree.hpp"
#include "blocks.hpp"
#include "front.hpp"

namespace alrel {

class Multifrontal {
public:
    Multifrontal(AssemblyTree tree, int thread_count);
    Multifrontal(const Multifrontal &) = delete;

    // The number of negative eigenvalues, or nothing if the matrix is singular. Once that number is known to exceed
    // `most_negative`, the work may stop short of it, and there are no factors.
    std::optional<int> factor(const double *values, double threshold, int most_negative, Watch &watch);
    void solve(const double *right_side, double *solution);

    // Roughly, the work that delayed pivots added to the last factorization, over the work that was planned.
    double overrun() const;

    // The unknowns as the last factorization took them, and the other one of each 2x2 pivot, or -1.
    void last_pivots(std::vector<int> &order, std::vector<int> &partner) const;

    const AssemblyTree tree;

private:
    // One for each thread, and a last one for the fronts above their subtrees.
    struct Worker {
        std::vector<int> fronts;
        Arena<double> lower;
        Arena<double> contributions[2];  // by the parity of a front's depth, so that it writes beside its children
        Arena<double> dense, square, scaled, workspace;
        Arena<int> indices;
        Arena<InversePivot> pivots;
        std::vector<int> places;
        int negative = 0, most_eliminated = 0;
        bool is_singular = false;
        bool must_repeat = false;  // a front has closed itself to delays
        double delay_cost = 0;
    };
    struct Factored {
        Worker *worker;
        std::size_t contribution, lower, indices, pivots;  // offsets in the worker's arenas
        int size, eliminated, delayed;

        // A small front's L is packed by columns. A larger one has its triangle so, and then the rows below in strips.
        std::size_t triangle_room() const { return static_cast<std::size_t>(eliminated) * (eliminated - 1) / 2; }
        Strips below() const { return {worker->lower.at(lower + triangle_room()), size - eliminated, eliminated, block_for(size - eliminated)}; }
        int contribution_block() const { return size - eliminated <= most_small_rows ? 1 : block_for(size - eliminated); }
    };
    struct Pass {
        const double *values;
        double threshold;
        int thread_count;  // for one front
        Watch &watch;
    };
    class DenseTask;
    struct Substitution;

    std::optional<int> factor_once(const double *values, double threshold, int most_negative, Watch &watch);
    int delayed_into(int f) const;
    void share_fronts(int thread_count);
    void process(Worker &worker, const Pass &pass);
    void plan_small_fronts();
    bool process_small(Worker &worker, int f, const double *values, double threshold);
    DenseFront process_dense(Worker &worker, int f, const Pass &pass, int most_delayed);

    static Factored begin_front(Worker &worker) { return {&worker, 0, worker.lower.size, worker.indices.size, worker.pivots.size, 0, 0, 0}; }
    Arena<double> &stack_of(Worker &worker, int f) const { return worker.contributions[parities_[f]]; }
    Arena<double> &other_stack_of(Worker &worker, int f) const { return worker.contributions[1 - parities_[f]]; }

    double planned_cost_ = 1;
    int most_negative_ = 0;
    std::vector<Worker> workers_;
    std::vector<Factored> factored_;
    std::vector<unsigned char> parities_;
    std::vector<char> refuses_delays_;  // for each front, in this factorization
    // Where each small front's entries, and then its children's contributions, go in its packed triangle.
    std::vector<unsigned char> packed_places_;
    std::vector<std::size_t> place_starts_;
    std::vector<double> permuted_;
};

}  // namespace alrel
