#include "multifrontal.hpp"

#include <numeric>
#include <queue>
#include <utility>

#include "small_front.hpp"
#include "../threads.hpp"

namespace alrel {
namespace {

constexpr int most_gathered_delays = 500;  // a front of so many rows takes milliseconds

// In flops. Moving an entry in and out of a front takes as long as many of them.
double cost(double size, double candidate_count) { return size * size * (candidate_count + 30) + 1000; }

}  // namespace

Multifrontal::Multifrontal(AssemblyTree analysed, int thread_count)
    : tree(std::move(analysed)), factored_(tree.fronts.size()), parities_(tree.fronts.size()), permuted_(tree.original.size()) {
    for (std::size_t f = parities_.size(); f--;) parities_[f] = tree.fronts[f].parent >= 0 && !parities_[tree.fronts[f].parent];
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
    if (thread_count) in_parallel(thread_count, [&](int k) { process(workers_[k], {values, threshold, 1, watch}); });
    int negative = 0;
    std::size_t eliminated = 0;
    for (Worker &worker : workers_) {
        if (&worker == &workers_.back()) most_negative_ -= negative, process(worker, {values, threshold, std::max(thread_count, 1), watch});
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

void Multifrontal::process(Worker &worker, const Pass &pass) {
    worker.contributions[0].size = worker.contributions[1].size = 0;
    worker.lower.size = worker.indices.size = worker.pivots.size = worker.negative = 0;
    worker.delay_cost = 0;
    worker.is_singular = false;
    for (int f : worker.fronts) {
        if (worker.negative > most_negative_) return;
        if (process_small(worker, f, pass.values, pass.threshold)) continue;
        const int planned_size = tree.fronts[f].column_count + tree.below.end(f) - tree.below.begin(f), parent = tree.fronts[f].parent;
        // Under a dense row, each of many children may delay a pivot. Then they must do with any but zero. What they
        // still delay is a block of zeros, with more columns than there are rows to pair them with.
        if (delayed_into(f) > most_gathered_delays + 2 * planned_size) {
            (std::exchange(refuses_delays_[f], true) ? worker.is_singular : worker.must_repeat) = true;
            return;
        }
        // Endless delays would make the factors dense.
        const int most_delayed = parent >= 0 && refuses_delays_[parent] ? 0 : 24 + planned_size / 2;
        const DenseFront front = process_dense(worker, f, pass, most_delayed);
        worker.negative += front.negative;
        if ((worker.is_singular = front.has_zero_column) || worker.negative > most_negative_) return;
        const double slowness = planned_size <= small::most_rows ? 3 : 1;  // beside the unrolled kernels
        worker.delay_cost += slowness * cost(front.size, front.candidate_count) - cost(planned_size, tree.fronts[f].column_count);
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
    Arena<double> &stack = stack_of(worker, f), &of_children = other_stack_of(worker, f);
    std::size_t first_child = of_children.size;
    for (int c = tree.children.end(f) - 1; c >= tree.children.begin(f); --c) {
        const Factored &child = factored_[tree.children.columns[c]];
        if (child.delayed) return false;
        const double *source = other_stack_of(*child.worker, f).at(child.contribution);
        for (int k = small::triangle(child.size - child.eliminated); k > 0; --k) packed[*places++] += *source++;
        if (child.worker == &worker) first_child = child.contribution;
    }

    const Factored done{&worker, stack.size, worker.lower.size, worker.indices.size, worker.pivots.size, size, own, 0};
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
    worker.negative += negative, of_children.size = first_child, factored_[f] = done;
    std::copy_n(left, small::triangle(rest), stack.push(small::triangle(rest)));
    int *indices = worker.indices.push(size);
    std::iota(indices, indices + own, tree.fronts[f].first_column);
    std::copy_n(tree.below.columns.begin() + tree.below.begin(f), rest, indices + own);
    return true;
}

}  // namespace alrel
