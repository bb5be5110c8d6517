// The numeric half of the factorization. A pivot that fails in its front is delayed to the parent.
// The result does not depend on the number of threads.
#pragma once

#include <cstdlib>
#include <memory>
#include <new>
#include <optional>
#include <vector>

#include "assembly_tree.hpp"
#include "front.hpp"

namespace alrel {

// A stack that grows without initializing, and keeps its memory from one factorization to the next.
template <class T> class Arena {
public:
    std::size_t size = 0;

    T *at(std::size_t offset) const { return data_.get() + offset; }
    // A large block is remapped by realloc, where a copy would double the memory for a moment.
    void reserve(std::size_t capacity) {
        if (capacity <= capacity_) return;
        capacity = std::max(capacity, capacity_ + capacity_ / 2);
        void *larger = std::realloc(data_.get(), capacity * sizeof(T));
        if (!larger) throw std::bad_alloc();
        data_.release();
        data_.reset(static_cast<T *>(larger)), capacity_ = capacity;
    }
    T *push(std::size_t count) {
        reserve(size + count);
        return at((size += count) - count);
    }

private:
    struct Free {
        void operator()(T *data) const { std::free(data); }
    };
    std::unique_ptr<T, Free> data_;
    std::size_t capacity_ = 0;
};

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
        Arena<double> dense, contributions, lower, gathered;
        Arena<int> indices;
        Arena<InversePivot> pivots;
        std::vector<int> places, run_ends;
        std::vector<double> workspace;
        int negative = 0;
        bool is_singular = false;
        bool must_repeat = false;  // a front has closed itself to delays
        double delay_cost = 0;
    };
    struct Factored {
        const Worker *worker;
        std::size_t contribution, lower, indices, pivots;  // offsets in the worker's arenas
        int size, eliminated, delayed;
    };
    struct Substitution;

    std::optional<int> factor_once(const double *values, double threshold, int most_negative, Watch &watch);
    int delayed_into(int f) const;
    void share_fronts(int thread_count);
    void process(Worker &worker, const double *values, double threshold, int thread_count, Watch &watch);
    void plan_small_fronts();
    bool process_small(Worker &worker, int f, const double *values, double threshold);
    DenseFront assemble(Worker &worker, int f, const double *values);
    void add_contribution(Worker &worker, DenseFront &front, int child, int own_count, int &next_delayed);
    void store(Worker &worker, int f, const DenseFront &front);

    double planned_cost_ = 1;
    int most_negative_ = 0;
    std::vector<Worker> workers_;
    std::vector<Factored> factored_;
    std::vector<char> refuses_delays_;  // for each front, in this factorization
    // Where each small front's entries, and then its children's contributions, go in its packed triangle.
    std::vector<unsigned char> packed_places_;
    std::vector<std::size_t> place_starts_;
    std::vector<double> permuted_;
};

}  // namespace alrel
