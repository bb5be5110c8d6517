// Solves with the factors: L and D on the way up the tree, and L' on the way down.
#include "multifrontal.hpp"
#include "small_front.hpp"
#include "../loops.hpp"
#include "../threads.hpp"

namespace alrel {
namespace {

constexpr int prefetched = 256;  // entries ahead. The factors are far larger than the cache.

// Column k of a packed unit triangle, to be indexed by the rows below k.
ALREL_INLINE const double *column(const double *lower, std::ptrdiff_t size, std::ptrdiff_t k) {
    return lower + k * (2 * size - 1 - k) / 2 - (k + 1);
}

ALREL_INLINE void forward_in_triangle(const double *lower, int size, double *__restrict x) {
    int k = 0;
    for (; k + 4 <= size; k += 4) {  // four columns stream from memory at once
        const double *a = column(lower, size, k), *b = column(lower, size, k + 1);
        const double *c = column(lower, size, k + 2), *d = column(lower, size, k + 3);
        const double u = x[k], v = x[k + 1] -= a[k + 1] * u;
        const double w = x[k + 2] = x[k + 2] - a[k + 2] * u - b[k + 2] * v;
        const double y = x[k + 3] = x[k + 3] - a[k + 3] * u - b[k + 3] * v - c[k + 3] * w;
#pragma omp simd
        for (int i = k + 4; i < size; ++i) x[i] = x[i] - a[i] * u - b[i] * v - c[i] * w - d[i] * y;
    }
    for (; k < size; ++k)
        for (int i = k + 1; i < size; ++i) x[i] -= column(lower, size, k)[i] * x[k];
}

ALREL_INLINE void backward_in_triangle(const double *lower, int size, double *__restrict x) {
    int k = size;
    while (k % 4) --k, x[k] -= dot(column(lower, size, k) + k + 1, x + k + 1, size - k - 1);
    while (k) {
        k -= 4;
        const double *a = column(lower, size, k), *b = column(lower, size, k + 1);
        const double *c = column(lower, size, k + 2), *d = column(lower, size, k + 3);
        double u = 0, v = 0, w = 0, y = 0;
#pragma omp simd reduction(+ : u, v, w, y)
        for (int i = k + 4; i < size; ++i) u += a[i] * x[i], v += b[i] * x[i], w += c[i] * x[i], y += d[i] * x[i];
        y = x[k + 3] -= y;
        w = x[k + 2] -= w + c[k + 3] * y;
        v = x[k + 1] -= v + b[k + 3] * y + b[k + 2] * w;
        x[k] -= u + a[k + 3] * y + a[k + 2] * w + a[k + 1] * v;
    }
}

// Subtracts L own from these rows of x.
template <class Rows> ALREL_INLINE void forward_below(const Strips &l, const int *rows, const double *own, double *x) {
    constexpr int block = Rows::size;
    const double *a = l.entries;
    for (int i = 0; i < l.rows; i += block) {
        Rows even, odd;
        even.clear(), odd.clear();
        int k = 0;
        for (; k + 2 <= l.depth; k += 2, a += 2 * block) {
            prefetch(a, prefetched);
            even.add(a, own[k]), odd.add(a + block, own[k + 1]);
        }
        if (k < l.depth) even.add(a, own[k]), a += block;
        double sums[block];
        even.subtract(odd, -1), even.store(sums);
        ALREL_UNROLL
        for (int r = 0; r < block; ++r)
            if (i + r < l.rows) x[rows[i + r]] -= sums[r];
    }
}

// Subtracts L' times these rows of x from own. `sums` has a block for each column.
template <class Rows> ALREL_INLINE void backward_below(const Strips &l, const int *rows, double *own, const double *x, double *sums) {
    constexpr int block = Rows::size;
    std::fill_n(sums, l.depth * block, 0.0);
    for (int i = round_up(l.rows, block) - block; i >= 0; i -= block) {  // the whole pass reads memory downward
        double gathered[block];
        ALREL_UNROLL
        for (int r = 0; r < block; ++r) gathered[r] = i + r < l.rows ? x[rows[i + r]] : 0.0;
        Rows values, sum;
        values.load(gathered);
        const double *a = l.at(i, 0);
        for (int k = (l.depth - 1) * block; k >= 0; k -= block) {
            prefetch(a + k, -prefetched);
            sum.load(sums + k), sum.add(a + k, values), sum.store(sums + k);
        }
    }
    for (int k = 0; k < l.depth; ++k)
        for (int r = 0; r < block; r += 4) own[k] -= (sums[k * block + r] + sums[k * block + r + 1]) + (sums[k * block + r + 2] + sums[k * block + r + 3]);
}

}  // namespace

struct Multifrontal::Substitution {
    template <int lanes> static ALREL_INLINE void run(const std::vector<Factored> &fronts, double *x, double *own) {
        for (const Factored &front : fronts) forward<lanes>(front, x, own);
    }

    template <int lanes> static ALREL_INLINE void run(const std::vector<Factored> &fronts, Worker &worker, double *x) {
        for (auto f = worker.fronts.rbegin(); f != worker.fronts.rend(); ++f) backward<lanes>(fronts[*f], x, worker.workspace.at(0));
    }

    template <int lanes> static ALREL_INLINE void forward(const Factored &front, double *__restrict x, double *__restrict own) {
        const int *indices = front.worker->indices.at(front.indices), count = front.eliminated;
        const double *lower = front.worker->lower.at(front.lower);
        if (front.size <= small::most_rows) {
            prefetch(lower, prefetched);
            small::by_size<small::Forward>[front.size - 1](indices, count, lower, x);
        } else {
            for (int k = 0; k < count; ++k) own[k] = x[indices[k]];
            forward_in_triangle(lower, count, own);
            for (int k = 0; k < count; ++k) x[indices[k]] = own[k];
            const Strips l = front.below();
            if (l.block == widest_block) forward_below<Block<widest_block, lanes>>(l, indices + count, own, x);
            else forward_below<Block<4, lanes>>(l, indices + count, own, x);
        }
        const InversePivot *pivots = front.worker->pivots.at(front.pivots);
        for (int k = 0; k < count; ++k) {
            const auto [diagonal, coupling] = pivots[k];
            const double u = x[indices[k]];
            x[indices[k]] = diagonal * u;
            if (coupling == 0) continue;
            const double v = x[indices[++k]];
            x[indices[k - 1]] += coupling * v;
            x[indices[k]] = coupling * u + pivots[k].diagonal * v;
        }
    }

    template <int lanes> static ALREL_INLINE void backward(const Factored &front, double *__restrict x, double *__restrict own) {
        const int *indices = front.worker->indices.at(front.indices), count = front.eliminated;
        const double *lower = front.worker->lower.at(front.lower);
        if (front.size <= small::most_rows) {
            prefetch(lower, -prefetched);
            return small::by_size<small::Backward>[front.size - 1](indices, count, lower, x);
        }
        for (int k = 0; k < count; ++k) own[k] = x[indices[k]];
        const Strips l = front.below();
        if (l.block == widest_block) backward_below<Block<widest_block, lanes>>(l, indices + count, own, x, own + count);
        else backward_below<Block<4, lanes>>(l, indices + count, own, x, own + count);
        backward_in_triangle(lower, count, own);
        for (int k = 0; k < count; ++k) x[indices[k]] = own[k];
    }
};

void Multifrontal::solve(const double *right_side, double *solution) {
    for (std::size_t j = 0; j < permuted_.size(); ++j) permuted_[j] = right_side[tree.original[j]];
    int widest = 0;
    for (const Worker &worker : workers_) widest = std::max(widest, worker.most_eliminated);
    for (Worker &worker : workers_) worker.workspace.reserve(static_cast<std::size_t>(widest) * (1 + widest_block));
    // Subtrees add to the same rows on the way up, and threads would change the rounding. On the way down they only read.
    run_vectorized<Substitution>(factored_, permuted_.data(), workers_.back().workspace.at(0));
    const auto go_down = [&](int k) { run_vectorized<Substitution>(factored_, workers_[k], permuted_.data()); };
    const int thread_count = static_cast<int>(workers_.size()) - 1;
    go_down(thread_count);
    if (thread_count) in_parallel(thread_count, go_down);
    for (std::size_t j = 0; j < permuted_.size(); ++j) solution[tree.original[j]] = permuted_[j];
}

}  // namespace alrel
