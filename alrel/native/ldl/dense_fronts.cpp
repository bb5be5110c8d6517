// The fronts that no unrolled kernel takes. Only the candidates' columns are assembled and eliminated. The Schur
// complement is then written where the parent will read it, and the children's parts of it are added there.
#include <numeric>

#include "extend_add.hpp"
#include "multifrontal.hpp"
#include "products.hpp"
#include "small_front.hpp"
#include "../threads.hpp"

namespace alrel {
namespace {

constexpr double flops_per_addition = 20;  // as memory limits it
constexpr int columns_per_turn = 64;

// Zeros in the lower part, in the band above it that the products touch, and under the last row.
void clear(const DenseFront &front, int width) {
    if (width <= 4 * widest_block) std::fill_n(front.entries, front.stride() * width, 0.0);
    else for (int j = 0; j < width; ++j) std::fill(front.column(j) + std::max(0, j - widest_block), front.column(j + 1), 0.0);
}

template <class Target> void extend_add(const ExtendAdd<Target> &adding, int begin, int end, int thread_count) {
    if (begin == end) return;
    const int shares = shares_for(flops_per_addition * (end - begin) * (adding.source.size - (begin + end) / 2), thread_count);
    if (shares == 1) return run_vectorized<ExtendAdd<Target>>(adding, begin, end);
    in_turns(shares, (end - begin + columns_per_turn - 1) / columns_per_turn, [&](int k) {
        run_vectorized<ExtendAdd<Target>>(adding, begin + k * columns_per_turn, std::min(end, begin + (k + 1) * columns_per_turn));
    });
}

// Packs the first columns of L, without the diagonal.
void pack_columns(const DenseFront &front, int rows, double *target) {
    for (int j = 0; j < front.eliminated; ++j) {
        const double *column = front.column(j);
        if (rows > 32) target = std::copy(column + j + 1, column + rows, target);
        else for (int i = j + 1; i < rows; ++i) *target++ = column[i];
    }
}

}  // namespace

// A front's rows are its own columns, those that its children delayed, and the rows below.
class Multifrontal::DenseTask {
public:
    DenseTask(Multifrontal &owner, Worker &worker, int f, const Pass &pass)
        : owner_(owner), tree_(owner.tree), worker_(worker), f_(f), pass_(pass), own_(tree_.fronts[f].column_count),
          done_(owner.begin_front(worker)) {
        const int candidates = own_ + owner.delayed_into(f), size = candidates + tree_.below.end(f) - tree_.below.begin(f);
        front = {size, candidates, nullptr, worker.indices.push(size), worker.pivots.push(candidates)};
        front.most_negative = owner.most_negative_ - worker.negative;
        width_ = size <= small::most_rows ? size : candidates;
        front.entries = worker.dense.reserve(front.stride() * width_);
        std::iota(front.indices, front.indices + own_, tree_.fronts[f].first_column);
        std::copy_n(tree_.below.columns.begin() + tree_.below.begin(f), size - candidates, front.indices + candidates);
    }

    void assemble() {
        clear(front, width_);
        const int delayed = front.candidate_count - own_;
        for (int k = tree_.entry_starts[f_]; k < tree_.entry_starts[f_ + 1]; ++k) {
            const auto [source, row, column] = tree_.entries[k];
            front.column(column)[row < own_ ? row : row + delayed] += pass_.values[source];
        }
        each_child([&](const Factored &child, const Triangle &source, const int *places, int split) {
            for (int j = 0; j < child.delayed; ++j) {
                front.indices[places[j]] = *child.worker->indices.at(child.indices + child.eliminated + j);
                for (int i = j; i < source.size; ++i) front.column(std::min(places[i], places[j]))[std::max(places[i], places[j])] += source.column(j)[i];
            }
            extend_add(ExtendAdd<DenseFront>{source, places, front, 0}, child.delayed, split, pass_.thread_count);
        });
    }

    // Seeks the pivots in the candidates' square alone, and tests them afterwards on the rows below (Duff, Hogg and
    // Lopez, 2020). If one fails, this changes nothing.
    bool eliminate_by_square() {
        const int count = front.candidate_count;
        if (width_ == front.size) return false;
        worker_.places.resize(count);
        DenseFront square{count, count, nullptr, worker_.places.data(), front.pivots};
        square.entries = worker_.square.reserve(square.stride() * count);
        square.most_negative = front.most_negative;
        std::iota(square.indices, square.indices + count, 0);
        clear(square, count);
        for (int j = 0; j < count; ++j) std::copy(front.column(j) + j, front.column(j) + count, square.column(j) + j);
        eliminate(square, pass_.threshold, pass_.thread_count, worker_.workspace, pass_.watch);
        if (square.negative > front.most_negative) return front.negative = square.negative, true;
        if (square.eliminated < count) return false;

        make_room(count, round_up(count, block_for(front.size - count)));
        if (!(solve_below(front, square, l_, ld_, pass_.thread_count, worker_.workspace) * pass_.threshold <= 1)) return false;
        pack_columns(square, count, worker_.lower.at(done_.lower));
        for (int k = 0; k < count; ++k) square.indices[k] = front.indices[square.indices[k]];
        std::copy_n(square.indices, count, front.indices);
        front.eliminated = count, front.negative = square.negative;
        return true;
    }

    // Tests each pivot on its whole column first. Past `most_delayed`, any pivot but zero will do.
    void eliminate_by_columns(int most_delayed) {
        eliminate(front, pass_.threshold, pass_.thread_count, worker_.workspace, pass_.watch);
        if (front.must_stop()) return;
        if (front.candidate_count - front.eliminated > most_delayed) eliminate(front, 0, pass_.thread_count, worker_.workspace, pass_.watch);
        if (front.must_stop()) return;
        const int count = front.eliminated;
        if (front.size <= small::most_rows) return pack_columns(front, front.size, worker_.lower.push(count * (2 * front.size - 1 - count) / 2));
        make_room(count, count);
        pack_columns(front, count, worker_.lower.at(done_.lower));
        pack_factors(front, 0, count, l_, ld_);
    }

    void write_contribution() {
        const int count = front.eliminated, left = front.size - count;
        Arena<double> &stack = owner_.stack_of(worker_, f_);
        done_.contribution = stack.size, done_.size = front.size, done_.eliminated = count, done_.delayed = front.candidate_count - count;
        worker_.pivots.size -= done_.delayed, worker_.most_eliminated = std::max(worker_.most_eliminated, count);

        const int block = width_ < front.size ? block_for(left) : done_.contribution_block();
        const Triangle complement{stack.push(Triangle::room(left, block)), left, block};
        if (width_ < front.size) write_complement(complement, l_, ld_, pass_.thread_count, pass_.watch);
        for (int j = count; j < width_; ++j) std::copy(front.column(j) + j, front.column(j) + front.size, complement.column(j - count) + j - count);
        each_child([&](const Factored &child, const Triangle &source, const int *places, int split) {
            extend_add(ExtendAdd<Triangle>{source, places, complement, count}, split, source.size, pass_.thread_count);
            if (child.worker == &worker_) owner_.other_stack_of(worker_, f_).size = child.contribution;
        });
        if (block != done_.contribution_block()) {  // a small parent reads a packed triangle
            double *next = complement.entries;
            for (int j = 0; j < left; ++j)
                for (int i = j; i < left; ++i) *next++ = complement.column(j)[i];
            stack.size = done_.contribution + Triangle::room(left, 1);
        }
        owner_.factored_[f_] = done_;
    }

    DenseFront front{};

private:
    // Visits each child with its complement, the places of its rows, and the first of its columns that is not assembled.
    template <class Visit> void each_child(Visit visit) {
        const int delayed = front.candidate_count - own_;
        for (int c = tree_.children.end(f_) - 1, next_delayed = own_; c >= tree_.children.begin(f_); --c) {
            const int number = tree_.children.columns[c];
            const Factored &child = owner_.factored_[number];
            const int size = child.size - child.eliminated, *places = tree_.place_in_parent.data() + tree_.below.begin(number);
            if (delayed) {
                worker_.places.clear();
                for (int k = 0; k < child.delayed; ++k) worker_.places.push_back(next_delayed++);
                for (int k = 0; k < size - child.delayed; ++k) worker_.places.push_back(places[k] < own_ ? places[k] : places[k] + delayed);
                places = worker_.places.data();
            }
            int split = child.delayed;
            while (split < size && places[split] < width_) ++split;
            visit(child, Triangle{owner_.stack_of(*child.worker, number).at(child.contribution), size, child.contribution_block()}, places, split);
        }
    }

    // For the factors of so many pivots, and for L D.
    void make_room(int count, int ld_depth) {
        done_.size = front.size, done_.eliminated = count;
        const int rows = front.size - count, block = block_for(rows);
        worker_.lower.size = done_.lower;
        worker_.lower.push(done_.triangle_room() + Strips::room(rows, count, block));
        l_ = done_.below();
        ld_ = {worker_.scaled.reserve(Strips::room(rows, ld_depth, block)), rows, ld_depth, block};
    }

    Multifrontal &owner_;
    const AssemblyTree &tree_;
    Worker &worker_;
    const int f_;
    const Pass &pass_;
    const int own_;
    Factored done_;
    int width_;  // the columns that are assembled
    Strips l_{}, ld_{};
};

DenseFront Multifrontal::process_dense(Worker &worker, int f, const Pass &pass, int most_delayed) {
    DenseTask task(*this, worker, f, pass);
    task.assemble();
    if (!task.eliminate_by_square()) task.eliminate_by_columns(most_delayed);
    if (!task.front.must_stop()) task.write_contribution();
    return task.front;
}

}  // namespace alrel
