#include "multifrontal.hpp"

#include <numeric>
#include <queue>
#include <utility>

#include "small_front.hpp"
#include "../loops.hpp"
#include "../threads.hpp"

namespace alrel {
namespace {

constexpr int most_gathered_delays = 500;  // a front of so many rows takes milliseconds

// In flops. Moving an entry in and out of a front takes as long as many of them.
double cost(double size, double candidate_count) { return size * size * (candidate_count + 30) + 1000; }

}  // namespace

Multifrontal::Multifrontal(AssemblyTree analysed, int thread_count)
    : tree(std::move(analysed)), factored_(tree.fronts.size()), permuted_(tree.original.size()) {
    share_fronts(thread_count);
    for (Worker &worker : workers_) {
        std::size_t entries = 0, indices = 0;
        for (int f : worker.fronts) {
            const std::size_t own = tree.fronts[f].column_count, rest = tree.below.end(f) - tree.below.begin(f);
            entries += own * (own - 1) / 2 + own * rest;
            indices += own + rest;
            planned_cost_ += cost(static_cast<double>(own + rest), static_cast<double>(own));
        }
        worker.lower.reserve(entries + entries / 8);  // delayed pivots add a little
        worker.indices.reserve(indices + indices / 8);
    }
    plan_small_fronts();
}

void Multifrontal::plan_small_fronts() {
    for (int f = 0; f < static_cast<int>(tree.fronts.size()); ++f) {
        place_starts_.push_back(packed_places_.size());
        const int size = tree.fronts[f].column_count + tree.below.end(f) - tree.below.begin(f);
        if (size > small::most_rows) continue;
        const auto add = [&](int row, int column) { packed_places_.push_back(static_cast<unsigned char>(small::place(size, row, column))); };
        for (int k = tree.entry_starts[f]; k < tree.entry_starts[f + 1]; ++k) add(tree.entries[k].row, tree.entries[k].column);
        for (int c = tree.children.end(f) - 1; c >= tree.children.begin(f); --c)
            for (int j = tree.below.begin(tree.children.columns[c]), end = tree.below.end(tree.children.columns[c]); j < end; ++j)
                for (int i = j; i < end; ++i) add(tree.place_in_parent[i], tree.place_in_parent[j]);
    }
}

// Splits the heaviest subtree until the pieces are small enough to deal out evenly.
void Multifrontal::share_fronts(int thread_count) {
    workers_.resize(thread_count > 1 ? thread_count + 1 : 1);
    std::priority_queue<std::pair<double, int>> subtrees;
    std::vector<int> owner(tree.fronts.size(), static_cast<int>(workers_.size()) - 1);
    const auto add = [&](int f) { subtrees.emplace(tree.fronts[f].subtree_flops, f); };
    for (std::size_t f = 0; f < tree.fronts.size() && thread_count > 1; ++f)
        if (tree.fronts[f].parent < 0) add(static_cast<int>(f));
    while (!subtrees.empty() && subtrees.top().first > tree.flops / (4 * thread_count)) {
        const int f = subtrees.top().second;
        subtrees.pop();
        for (int c = tree.children.begin(f); c < tree.children.end(f); ++c) add(tree.children.columns[c]);
    }
    for (std::vector<double> loads(thread_count); !subtrees.empty(); subtrees.pop()) {
        const auto [flops, f] = subtrees.top();
        const auto lightest = std::min_element(loads.begin(), loads.end());
        const int first = tree.fronts[f].first_descendant;
        *lightest += flops + 1e4 * (f - first);  // small fronts cost far more than their arithmetic
        std::fill(&owner[first], &owner[f] + 1, static_cast<int>(lightest - loads.begin()));
    }
    for (std::size_t f = 0; f < owner.size(); ++f) workers_[owner[f]].fronts.push_back(static_cast<int>(f));
}

std::optional<int> Multifrontal::factor(const double *values, double threshold, int most_negative, Watch &watch) {
    refuses_delays_.assign(tree.fronts.size(), false);
    for (;;) {  // each pass but the last closes a front
        for (Worker &worker : workers_) worker.must_repeat = false;
        const std::optional<int> negative = factor_once(values, threshold, most_negative, watch);
        if (std::none_of(workers_.begin(), workers_.end(), [](const Worker &worker) { return worker.must_repeat; })) return negative;
    }
}

std::optional<int> Multifrontal::factor_once(const double *values, double threshold, int most_negative, Watch &watch) {
    const int thread_count = static_cast<int>(workers_.size()) - 1;
    most_negative_ = most_negative;
    if (thread_count) in_parallel(thread_count, [&](int k) { process(workers_[k], values, threshold, 1, watch); });
    int negative = 0;
    std::size_t eliminated = 0;
    for (Worker &worker : workers_) {
        if (&worker == &workers_.back()) most_negative_ -= negative, process(worker, values, threshold, std::max(thread_count, 1), watch);
        if ((negative += worker.negative) > most_negative) return most_negative + 1;
        if (worker.is_singular || worker.must_repeat) return std::nullopt;
        eliminated += worker.pivots.size;
    }
    return eliminated == tree.original.size() ? std::optional(negative) : std::nullopt;
}

void Multifrontal::last_pivots(std::vector<int> &order, std::vector<int> &partner) const {
    order.clear(), partner.assign(tree.original.size(), -1);
    for (const Factored &front : factored_) {
        const int *indices = front.worker->indices.at(front.indices);
        const InversePivot *pivots = front.worker->pivots.at(front.pivots);
        for (int k = 0; k < front.eliminated; ++k) {
            order.push_back(tree.original[indices[k]]);
            if (k && pivots[k - 1].coupling != 0) partner[partner[order.back()] = order.end()[-2]] = order.back();
        }
    }
}

double Multifrontal::overrun() const {
    double added = 0;
    for (const Worker &worker : workers_) added += worker.delay_cost;
    return added / planned_cost_;
}

int Multifrontal::delayed_into(int f) const {
    int delayed = 0;
    for (int c = tree.children.begin(f); c < tree.children.end(f); ++c) delayed += factored_[tree.children.columns[c]].delayed;
    return delayed;
}

void Multifrontal::process(Worker &worker, const double *values, double threshold, int thread_count, Watch &watch) {
    worker.contributions.size = worker.lower.size = worker.indices.size = worker.pivots.size = worker.negative = 0;
    worker.delay_cost = 0;
    worker.is_singular = false;
    for (int f : worker.fronts) {
        if (worker.negative > most_negative_) return;
        if (process_small(worker, f, values, threshold)) continue;
        const int planned_size = tree.fronts[f].column_count + tree.below.end(f) - tree.below.begin(f), parent = tree.fronts[f].parent;
        // Under a dense row, each of many children may delay a pivot. Then they must do with any but zero. What they
        // still delay is a block of zeros, with more columns than there are rows to pair them with.
        if (delayed_into(f) > most_gathered_delays + 2 * planned_size) {
            (std::exchange(refuses_delays_[f], true) ? worker.is_singular : worker.must_repeat) = true;
            return;
        }
        DenseFront front = assemble(worker, f, values);
        front.most_negative = most_negative_ - worker.negative;
        eliminate(front, threshold, thread_count, worker.workspace, watch);
        // Endless delays would make the factors dense. Past a limit, any pivot but zero will do.
        const int most_delayed = parent >= 0 && refuses_delays_[parent] ? 0 : 24 + planned_size / 2;
        if (front.candidate_count - front.eliminated > most_delayed) eliminate(front, 0, thread_count, worker.workspace, watch);
        worker.negative += front.negative;
        if ((worker.is_singular = front.has_zero_column) || worker.negative > most_negative_) return;
        const double slowness = planned_size <= small::most_rows ? 3 : 1;  // beside the unrolled kernels
        worker.delay_cost += slowness * cost(front.size, front.candidate_count) - cost(planned_size, tree.fronts[f].column_count);
        store(worker, f, front);
    }
}

// The common case: nothing was delayed, and the pivots come in their planned order. Otherwise it changes nothing.
bool Multifrontal::process_small(Worker &worker, int f, const double *values, double threshold) {
    const int own = tree.fronts[f].column_count, rest = tree.below.end(f) - tree.below.begin(f), size = own + rest;
    if (size > small::most_rows) return false;
    double packed[small::triangle(small::most_rows)];
    std::fill_n(packed, small::triangle(size), 0.0);
    const unsigned char *places = packed_places_.data() + place_starts_[f];
    for (int k = tree.entry_starts[f], end = tree.entry_starts[f + 1]; k < end; ++k) packed[*places++] += values[tree.entries[k].source];
    std::size_t contribution = worker.contributions.size;
    for (int c = tree.children.end(f) - 1; c >= tree.children.begin(f); --c) {
        const Factored &child = factored_[tree.children.columns[c]];
        if (child.delayed) return false;
        const double *source = child.worker->contributions.at(child.contribution);
        for (int k = small::triangle(child.size - child.eliminated); k > 0; --k) packed[*places++] += *source++;
        if (child.worker == &worker) contribution = child.contribution;
    }

    const Factored done{&worker, contribution, worker.lower.size, worker.indices.size, worker.pivots.size, size, own, 0};
    double *lower = worker.lower.push(small::triangle(size - 1) - small::triangle(rest - 1)), *left = packed;
    InversePivot *pivot = worker.pivots.push(own);
    int negative = 0;
    for (int rows = size; rows > rest; left += rows--, lower += rows) {
        if (small::by_size<small::Pivot>[rows - 1](left, threshold, lower, *pivot)) {
            negative += pivot++->diagonal < 0;
        } else if (rows > rest + 1 && small::by_size<small::PivotPair>[rows - 1](left, threshold, lower, pivot)) {
            negative += negative_in_pair(left[0], left[1], left[rows]);
            pivot += 2, left += rows--, lower += rows;
        } else {
            worker.lower.size = done.lower, worker.pivots.size = done.pivots;
            return false;
        }
    }
    worker.negative += negative, worker.contributions.size = contribution, factored_[f] = done;
    std::copy_n(left, small::triangle(rest), worker.contributions.push(small::triangle(rest)));
    int *indices = worker.indices.push(size);
    std::iota(indices, indices + own, tree.fronts[f].first_column);
    std::copy_n(tree.below.columns.begin() + tree.below.begin(f), rest, indices + own);
    return true;
}

// A front's rows are its own columns, those that its children delayed, and the rows below.
DenseFront Multifrontal::assemble(Worker &worker, int f, const double *values) {
    const int own = tree.fronts[f].column_count, rest = tree.below.end(f) - tree.below.begin(f);
    const int delayed = delayed_into(f), size = own + delayed + rest;
    worker.dense.reserve(static_cast<std::size_t>(size) * size);
    DenseFront front{size, own + delayed, worker.dense.at(0), worker.indices.push(size), worker.pivots.push(own + delayed)};
    std::iota(front.indices, front.indices + own, tree.fronts[f].first_column);
    std::copy_n(tree.below.columns.begin() + tree.below.begin(f), rest, front.indices + own + delayed);

    // The trailing update reads a band above the diagonal, so that is cleared too.
    if (size <= 64) std::fill_n(front.entries, size * size, 0.0);
    else for (int j = 0; j < size; ++j) std::fill(front.column(j) + std::max(0, j - 32), front.column(j) + size, 0.0);
    for (int k = tree.entry_starts[f]; k < tree.entry_starts[f + 1]; ++k) {
        const auto [source, row, column] = tree.entries[k];
        front.column(column)[row < own ? row : row + delayed] += values[source];
    }
    int next_delayed = own;
    for (int c = tree.children.end(f) - 1; c >= tree.children.begin(f); --c)
        add_contribution(worker, front, tree.children.columns[c], own, next_delayed);
    return front;
}

void Multifrontal::add_contribution(Worker &worker, DenseFront &front, int child, int own, int &next_delayed) {
    const Factored &done = factored_[child];
    const int size = done.size - done.eliminated;
    const int *places = tree.place_in_parent.data() + tree.below.begin(child);
    if (front.candidate_count > own) {
        worker.places.clear();
        for (int k = 0; k < done.delayed; ++k) {
            front.indices[next_delayed] = *done.worker->indices.at(done.indices + done.eliminated + k);
            worker.places.push_back(next_delayed++);
        }
        for (int k = 0; k < size - done.delayed; ++k)
            worker.places.push_back(places[k] < own ? places[k] : places[k] + front.candidate_count - own);
        places = worker.places.data();
    }
    const double *source = done.worker->contributions.at(done.contribution);
    for (int j = 0; j < done.delayed; ++j)
        for (int i = j; i < size; ++i) front.column(std::min(places[i], places[j]))[std::max(places[i], places[j])] += *source++;
    // In a mesh, a child's rows lie in a few runs of the parent's, and a run is added with vector instructions.
    std::vector<int> &ends = worker.run_ends;
    ends.clear();
    for (int i = done.delayed + 1; i <= size; ++i)
        if (i == size || places[i] != places[i - 1] + 1) ends.push_back(i);
    if (static_cast<int>(ends.size()) * 6 > size) {
        for (int j = done.delayed; j < size; ++j) {
            double *column = front.column(places[j]);
            for (int i = j; i < size; ++i) column[places[i]] += *source++;
        }
    } else {
        vectorized([&, source]() {
            const double *__restrict next = source;
            auto first_end = ends.begin();
            for (int j = done.delayed; j < size; ++j) {
                first_end += *first_end == j;
                int i = j;
                for (auto end = first_end; end != ends.end(); next += *end - i, i = *end++) {
                    double *__restrict target = front.column(places[j]) + places[i];
                    for (int k = 0, count = *end - i; k < count; ++k) target[k] += next[k];
                }
            }
        });
    }
    if (done.worker == &worker) worker.contributions.size = done.contribution;
}

void Multifrontal::store(Worker &worker, int f, const DenseFront &front) {
    const std::size_t size = front.size, eliminated = front.eliminated, left = size - eliminated;
    const int delayed = front.candidate_count - front.eliminated;
    worker.pivots.size -= delayed;
    factored_[f] = {&worker, worker.contributions.size, worker.lower.size, worker.indices.size - size,
                    worker.pivots.size - eliminated, front.size, front.eliminated, delayed};
    const auto pack = [&](double *target, int first, int end, int skip) {
        for (int j = first; j < end; ++j) {
            const double *column = front.column(j);
            if (front.size > 32) target = std::copy(column + j + skip, column + front.size, target);
            else for (int i = j + skip; i < front.size; ++i) *target++ = column[i];
        }
    };
    pack(worker.lower.push(eliminated * (size - 1 + left) / 2), 0, front.eliminated, 1);
    pack(worker.contributions.push(left * (left + 1) / 2), front.eliminated, front.size, 0);
}

struct Multifrontal::Substitution {
    template <int lanes> static ALREL_INLINE void run(const std::vector<Factored> &fronts, double *x, double *dense) {
        for (const Factored &front : fronts) forward(front, x, dense);
    }

    template <int lanes> static ALREL_INLINE void run(const std::vector<Factored> &fronts, Worker &worker, double *x) {
        for (auto f = worker.fronts.rbegin(); f != worker.fronts.rend(); ++f) backward(fronts[*f], x, worker.gathered.at(0));
    }

    // Column k of a front's packed L, to be indexed by the rows below k.
    static ALREL_INLINE const double *column(const double *lower, std::ptrdiff_t size, std::ptrdiff_t k) {
        return lower + k * (2 * size - 1 - k) / 2 - (k + 1);
    }

    static ALREL_INLINE void forward(const Factored &front, double *__restrict x, double *__restrict dense) {
        const int *indices = front.worker->indices.at(front.indices), size = front.size;
        const double *lower = front.worker->lower.at(front.lower);
        if (size <= small::most_rows) {
            small::by_size<small::Forward>[size - 1](indices, front.eliminated, lower, x);
        } else {
            for (int i = 0; i < size; ++i) dense[i] = x[indices[i]];
            int k = 0;
            for (; k + 4 <= front.eliminated; k += 4) {  // four columns stream from memory at once
                const double *a = column(lower, size, k), *b = column(lower, size, k + 1);
                const double *c = column(lower, size, k + 2), *d = column(lower, size, k + 3);
                const double u = dense[k], v = dense[k + 1] -= a[k + 1] * u;
                const double w = dense[k + 2] = dense[k + 2] - a[k + 2] * u - b[k + 2] * v;
                const double y = dense[k + 3] = dense[k + 3] - a[k + 3] * u - b[k + 3] * v - c[k + 3] * w;
#pragma omp simd
                for (int i = k + 4; i < size; ++i) dense[i] = dense[i] - a[i] * u - b[i] * v - c[i] * w - d[i] * y;
            }
            for (; k < front.eliminated; ++k) {
                const double value = dense[k], *a = column(lower, size, k);
                for (int i = k + 1; i < size; ++i) dense[i] -= a[i] * value;
            }
            for (int i = 0; i < size; ++i) x[indices[i]] = dense[i];
        }
        const InversePivot *pivots = front.worker->pivots.at(front.pivots);
        for (int k = 0; k < front.eliminated; ++k) {
            const auto [diagonal, coupling] = pivots[k];
            const double u = x[indices[k]];
            x[indices[k]] = diagonal * u;
            if (coupling == 0) continue;
            const double v = x[indices[++k]];
            x[indices[k - 1]] += coupling * v;
            x[indices[k]] = coupling * u + pivots[k].diagonal * v;
        }
    }

    static ALREL_INLINE void backward(const Factored &front, double *__restrict x, double *__restrict dense) {
        const int *indices = front.worker->indices.at(front.indices), size = front.size;
        const double *lower = front.worker->lower.at(front.lower);
        if (size <= small::most_rows) return small::by_size<small::Backward>[size - 1](indices, front.eliminated, lower, x);
        for (int i = 0; i < size; ++i) dense[i] = x[indices[i]];
        int k = front.eliminated;
        while (k % 4) --k, dense[k] -= dot(column(lower, size, k) + k + 1, dense + k + 1, size - k - 1);
        while (k) {
            k -= 4;
            const double *a = column(lower, size, k), *b = column(lower, size, k + 1);
            const double *c = column(lower, size, k + 2), *d = column(lower, size, k + 3);
            double u = 0, v = 0, w = 0, y = 0;
#pragma omp simd reduction(+ : u, v, w, y)
            for (int i = k + 4; i < size; ++i) u += a[i] * dense[i], v += b[i] * dense[i], w += c[i] * dense[i], y += d[i] * dense[i];
            y = dense[k + 3] -= y;
            w = dense[k + 2] -= w + c[k + 3] * y;
            v = dense[k + 1] -= v + b[k + 3] * y + b[k + 2] * w;
            dense[k] -= u + a[k + 3] * y + a[k + 2] * w + a[k + 1] * v;
        }
        for (int i = 0; i < front.eliminated; ++i) x[indices[i]] = dense[i];
    }
};

void Multifrontal::solve(const double *right_side, double *solution) {
    for (std::size_t j = 0; j < permuted_.size(); ++j) permuted_[j] = right_side[tree.original[j]];
    for (Worker &worker : workers_) worker.gathered.reserve(permuted_.size());
    // Subtrees add to the same rows on the way up, and threads would change the rounding. On the way down they only read.
    run_vectorized<Substitution>(factored_, permuted_.data(), workers_.back().gathered.at(0));
    const auto go_down = [&](int k) { run_vectorized<Substitution>(factored_, workers_[k], permuted_.data()); };
    const int thread_count = static_cast<int>(workers_.size()) - 1;
    go_down(thread_count);
    if (thread_count) in_parallel(thread_count, go_down);
    for (std::size_t j = 0; j < permuted_.size(); ++j) solution[tree.original[j]] = permuted_[j];
}

}  // namespace alrel
