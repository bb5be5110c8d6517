#include "assembly_tree.hpp"

#include <numeric>

namespace alrel {
namespace {

constexpr int none = -1;

std::vector<int> inverse(const std::vector<int> &order) {
    std::vector<int> position(order.size());
    for (std::size_t k = 0; k < order.size(); ++k) position[order[k]] = static_cast<int>(k);
    return position;
}

// Liu's algorithm, with path compression.
std::vector<int> elimination_tree(const SparseRows &graph, const std::vector<int> &order) {
    const std::vector<int> position = inverse(order);
    std::vector<int> parent(order.size(), none), shortcut(order.size(), none);
    for (int j = 0; j < graph.size(); ++j)
        for (int k = graph.begin(order[j]); k < graph.end(order[j]); ++k)
            for (int i = position[graph.columns[k]], next; i != none && i < j; i = next) {
                next = shortcut[i];
                shortcut[i] = j;
                if (next == none) parent[i] = j;
            }
    return parent;
}

// Renumbers so that every subtree is contiguous. Returns the first node of each subtree.
std::vector<int> to_postorder(std::vector<int> &order, std::vector<int> &parent) {
    const int size = static_cast<int>(order.size());
    std::vector<int> subtree(size, 1), number(size), free_end(size), first(size), new_order(size), new_parent(size);
    for (int j = 0; j < size; ++j)
        if (parent[j] != none) subtree[parent[j]] += subtree[j];
    for (int j = size - 1, roots_end = size; j >= 0; --j) {
        int &end = parent[j] == none ? roots_end : free_end[parent[j]];
        number[j] = free_end[j] = end - 1;
        first[number[j]] = end -= subtree[j];
        new_order[number[j]] = order[j];
        new_parent[number[j]] = parent[j] == none ? none : number[parent[j]];
    }
    order.swap(new_order);
    parent.swap(new_parent);
    return first;
}

// Entries in each column of L, by Gilbert, Ng and Peyton (1994). Row i of L is a subtree: it adds
// one at each of its leaves, and takes one away where two of their paths meet, and above i.
std::vector<int> column_counts(const SparseRows &graph, const std::vector<int> &order, const std::vector<int> &parent,
                               const std::vector<int> &first) {
    const int size = graph.size();
    const std::vector<int> position = inverse(order);
    std::vector<int> counts(size), last_neighbour(size, none), finished_into(size);
    std::iota(finished_into.begin(), finished_into.end(), 0);
    for (int j = 0; j < size; ++j) {
        counts[j] += first[j] == j;
        for (int k = graph.begin(order[j]); k < graph.end(order[j]); ++k) {
            const int i = position[graph.columns[k]];
            if (i < j) continue;
            ++counts[j];
            if (int meeting = last_neighbour[i]; meeting != none) {
                while (finished_into[meeting] != meeting) meeting = finished_into[meeting] = finished_into[finished_into[meeting]];
                --counts[meeting];
            }
            last_neighbour[i] = j;
        }
        if (parent[j] != none) --counts[finished_into[j] = parent[j]];
    }
    for (int j = 0; j < size; ++j)
        if (parent[j] != none) counts[parent[j]] += counts[j];
    return counts;
}

// Merges a front into its parent when the zeros that this stores cost less than a front of its own.
// Returns the top column of each column's front, and turns `counts` into the sizes of the fronts.
template <class Paired> std::vector<int> amalgamate(const std::vector<int> &parent, std::vector<int> &counts, Paired are_paired) {
    constexpr double free_zeros = 12, zero_share = 0.08;
    constexpr double flops_per_entry = 300, flops_per_move = 20, long_rest = 32;  // an entry of L is read by every solve
    const int size = static_cast<int>(parent.size());
    std::vector<int> top(size), widths(size, 1);
    std::vector<double> zeros(size);
    for (int j = 0; j < size; ++j) {
        const int p = parent[top[j] = j];
        if (p == none) continue;
        const double height = widths[j] + counts[p], width = widths[j] + widths[p];
        const double merged_zeros = zeros[j] + zeros[p] + widths[j] * (height - counts[j]);
        const bool adds_few = merged_zeros <= free_zeros + zero_share * width * (height - width / 2);
        // As for a long constraint: passing the Schur complement on would take longer than the zeros' arithmetic.
        const double own = counts[j], rest = own - widths[j];
        const bool is_cheaper = widths[j] * (height * height - own * own + flops_per_entry * (height - own)) < flops_per_move * rest * rest;
        if (!(adds_few || (is_cheaper && rest > long_rest) || are_paired(j, p))) continue;
        top[j] = p;
        zeros[p] = merged_zeros;
        counts[p] += widths[j];
        widths[p] += widths[j];
    }
    for (int j = size - 1; j >= 0; --j) top[j] = top[top[j]];
    return top;
}

}  // namespace

SparseRows symmetric_graph(int size, const std::vector<int> &rows, const std::vector<int> &columns) {
    return SparseRows::pattern_of(size, [&](auto emit) {
        for (std::size_t k = 0; k < rows.size(); ++k)
            if (rows[k] != columns[k]) emit(rows[k], columns[k]), emit(columns[k], rows[k]);
    });
}

AssemblyTree::AssemblyTree(const SparseRows &graph, const std::vector<int> &given_order, const std::vector<int> &partner)
    : original(graph.size()) {
    const int size = graph.size();
    std::vector<int> order = given_order, parent = elimination_tree(graph, order);
    const std::vector<int> first = to_postorder(order, parent);
    std::vector<int> heights = column_counts(graph, order, parent, first);
    const std::vector<int> top = amalgamate(parent, heights, [&](int j, int p) { return partner[order[j]] == order[p]; });

    std::vector<int> front_of(size), widths(size);
    for (int j = 0; j < size; ++j) ++widths[top[j]];
    for (int j = 0, column = 0; j < size; column += widths[j++]) {
        if (top[j] != j) continue;
        front_of[j] = static_cast<int>(fronts.size());
        const double height = heights[j], rest = height - widths[j];
        fronts.push_back({column, 0, parent[j], front_of[j], (height * height * height - rest * rest * rest) / 3});
        flops += fronts.back().subtree_flops;
        factor_entries += widths[j] * (height + rest + 1) / 2;
    }
    for (int j = 0; j < size; ++j) {
        Front &front = fronts[front_of[top[j]]];
        original[front.first_column + front.column_count++] = order[j];
    }
    for (Front &front : fronts) {
        if (front.parent == none) continue;
        Front &above = fronts[front.parent = front_of[top[front.parent]]];
        above.first_descendant = std::min(above.first_descendant, front.first_descendant);
        above.subtree_flops += front.subtree_flops;
    }
}

void AssemblyTree::place_entries(const std::vector<int> &rows, const std::vector<int> &columns) {
    const int count = static_cast<int>(fronts.size());
    const std::vector<int> position = inverse(original);
    children = SparseRows::pattern_of(count, [&](auto emit) {
        for (int f = 0; f < count; ++f)
            if (fronts[f].parent != none) emit(fronts[f].parent, f);
    });

    std::vector<int> front_of(original.size()), place(original.size());
    for (int f = 0; f < count; ++f) std::fill_n(&front_of[fronts[f].first_column], fronts[f].column_count, f);
    const auto front_of_entry = [&](std::size_t k) { return front_of[std::min(position[rows[k]], position[columns[k]])]; };
    entry_starts.assign(count + 2, 0);
    for (std::size_t k = 0; k < rows.size(); ++k) ++entry_starts[front_of_entry(k) + 2];
    std::partial_sum(entry_starts.begin(), entry_starts.end(), entry_starts.begin());
    entries.resize(rows.size());
    for (std::size_t k = 0; k < rows.size(); ++k) {
        const auto [column, row] = std::minmax(position[rows[k]], position[columns[k]]);
        entries[entry_starts[front_of_entry(k) + 1]++] = {static_cast<int>(k), row, column};
    }

    RowMerger merger(below, static_cast<int>(original.size()));
    for (int f = 0; f < count; ++f) {
        const int first = fronts[f].first_column, end = first + fronts[f].column_count;
        const auto each_child_row = [&](auto visit) {
            for (int c = children.begin(f); c < children.end(f); ++c)
                for (int k = below.begin(children.columns[c]); k < below.end(children.columns[c]); ++k) visit(k);
        };
        for (int k = entry_starts[f]; k < entry_starts[f + 1]; ++k)
            if (entries[k].row >= end) merger.add(entries[k].row);
        each_child_row([&](int k) { if (below.columns[k] >= end) merger.add(below.columns[k]); });
        below.close_row();
        place_in_parent.resize(below.columns.size());

        for (int j = first; j < end; ++j) place[j] = j - first;
        for (int k = below.begin(f); k < below.end(f); ++k) place[below.columns[k]] = end - first + k - below.begin(f);
        each_child_row([&](int k) { place_in_parent[k] = place[below.columns[k]]; });
        for (int k = entry_starts[f]; k < entry_starts[f + 1]; ++k)
            entries[k] = {entries[k].source, place[entries[k].row], place[entries[k].column]};
    }
}

}  // namespace alrel
