// Rows of a sparse matrix with a fixed pattern and sorted columns.
#pragma once

#include <algorithm>
#include <stdexcept>
#include <vector>

namespace alrel {

// Its text names the matrix.
struct TooLarge : std::length_error {
    using std::length_error::length_error;
};

struct SparseRows {
    static constexpr std::size_t most_entries = std::size_t{1} << 28;

    std::vector<int> starts{0}, columns;
    std::vector<double> values;

    int size() const { return static_cast<int>(starts.size()) - 1; }
    int begin(int row) const { return starts[row]; }
    int end(int row) const { return starts[row + 1]; }
    int find(int row, int column) const {
        const int *first = columns.data();
        return static_cast<int>(std::lower_bound(first + begin(row), first + end(row), column) - first);
    }

    void allocate_values() { values.resize(columns.size()); }

    // Makes a row of the columns pushed since the last row.
    void close_row() {
        const auto first = columns.begin() + starts.back();
        std::sort(first, columns.end());
        columns.erase(std::unique(first, columns.end()), columns.end());
        require_at_most(most_entries, "matrix of derivatives");
        starts.push_back(static_cast<int>(columns.size()));
    }

    void require_at_most(std::size_t entries, const char *name) const {
        if (columns.size() > entries) throw TooLarge(name);
    }

    // `visit(emit)` calls emit(row, column) for every entry, repeats allowed. It runs twice.
    template <class Visit> static SparseRows pattern_of(int row_count, Visit visit) {
        std::vector<std::size_t> cursor(row_count + 2);
        visit([&](int row, int) { ++cursor[row + 2]; });
        for (int row = 0; row < row_count; ++row) cursor[row + 2] += cursor[row + 1];
        std::vector<int> grouped(cursor.back());
        visit([&](int row, int column) { grouped[cursor[row + 1]++] = column; });
        SparseRows rows;
        rows.starts.reserve(row_count + 1);
        rows.columns.reserve(grouped.size());
        for (int row = 0; row < row_count; ++row) {
            rows.columns.insert(rows.columns.end(), grouped.begin() + cursor[row], grouped.begin() + cursor[row + 1]);
            rows.close_row();
        }
        return rows;
    }
};

// Builds the rows of a pattern as unions, in time proportional to what is merged.
class RowMerger {
public:
    RowMerger(SparseRows &target, int column_count) : target_(target), last_row_(column_count, -1) {}

    void add(int column) {
        if (last_row_[column] != target_.size()) target_.columns.push_back(column);
        last_row_[column] = target_.size();
    }
    void add(const SparseRows &source, int begin, int end) {
        for (int k = begin; k < end; ++k) add(source.columns[k]);
    }
    void add_row(const SparseRows &source, int row) { add(source, source.begin(row), source.end(row)); }

private:
    SparseRows &target_;
    std::vector<int> last_row_;
};

}  // namespace alrel
