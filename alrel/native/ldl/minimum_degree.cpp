#include "minimum_degree.hpp"

#include <cmath>
#include <cstdint>

namespace alrel {
namespace {

constexpr int none = -1;

// The quotient graph. An eliminated vertex becomes an element, which stands for the clique of its
// neighbours. Variables with the same neighbours merge into one, whose weight counts them.
class Eliminator {
public:
    Eliminator(const SparseRows &graph, const std::vector<int> &separators, Score score)
        : size_(graph.size()), score_(score), lists_(graph.columns), vertices_(size_), by_rank_(size_ + 1, none), by_hash_(size_, none),
          postponed_(separators) {
        lists_.reserve(2 * lists_.size() + size_);
        for (int i : separators) vertices_[i].is_held = true;
        for (int i = 0; i < size_; ++i) {
            Vertex &v = vertices_[i];
            v.start = graph.begin(i);
            v.length = graph.end(i) - graph.begin(i);
            v.last_member = i;
            if (is_dense(graph, i)) v.weight = 0, postponed_.push_back(i);
        }
        held_ = static_cast<int>(separators.size());
        remaining_ = size_ - static_cast<int>(postponed_.size()) + held_;
        for (int i = 0; i < size_; ++i) {
            for (int k = graph.begin(i); k < graph.end(i); ++k) vertices_[i].degree += vertices_[lists_[k]].weight;
            if (vertices_[i].weight) enqueue(i, 0);
        }
    }

    std::vector<int> order(Watch &watch) {
        std::vector<int> result;
        result.reserve(size_);
        for (int pivots = 1; remaining_ > held_; ++pivots) {
            if (pivots % 64 == 0) watch.poll();
            while (by_rank_[lowest_] == none) ++lowest_;
            const int pivot = by_rank_[lowest_];
            dequeue(pivot);
            form_element(pivot);
            measure_other_elements(pivot);
            update_neighbours(pivot);
            merge_indistinguishable(pivot);
            requeue_neighbours(pivot);
            for (int i = pivot; i != none; i = vertices_[i].next_member) result.push_back(i);
        }
        result.insert(result.end(), postponed_.begin(), postponed_.end());
        return result;
    }

private:
    struct Vertex {
        std::size_t start = 0;  // a variable lists its elements, then its variables
        int length = 0, element_count = 0;
        int weight = 1;  // 0 unless it is a live variable; negated while it neighbours the pivot
        int degree = 0;  // of an element: the weight of its variables, or `none` once absorbed
        int outside = 0;  // of an element: its weight outside the pivot's element
        int previous = none, next = none;  // in the list of its rank; or its hash, and next in that list
        int next_member = none, last_member = none;
        int rank = 0;  // its score, as a whole number
        bool is_held = false;  // a separator counts in the degrees of others, but is no pivot
        std::int64_t mark = 0;
    };

    // `clique` counts its neighbours in the newest element, among which there is no more fill.
    void enqueue(int i, double clique) {
        Vertex &v = vertices_[i];
        if (v.is_held) return;
        v.rank = v.degree;
        if (score_ == Score::mean_fill) {
            const double fill = std::max(0.0, v.degree * (v.degree - 1.0) - clique * (clique - 1));
            v.rank = static_cast<int>(std::min<double>(size_, 4 * std::sqrt(fill / v.weight)));  // the root keeps the lists few
        }
        v.previous = none;
        v.next = by_rank_[v.rank];
        if (v.next != none) vertices_[v.next].previous = i;
        by_rank_[v.rank] = i;
        lowest_ = std::min(lowest_, v.rank);
    }

    void dequeue(int i) {
        const Vertex &v = vertices_[i];
        if (v.is_held) return;
        (v.previous == none ? by_rank_[v.rank] : vertices_[v.previous].next) = v.next;
        if (v.next != none) vertices_[v.next].previous = v.previous;
    }

    void adopt(int owner, int member) {
        vertices_[vertices_[owner].last_member].next_member = member;
        vertices_[owner].last_member = vertices_[member].last_member;
        vertices_[member].weight = 0;
    }

    void form_element(int pivot) {
        Vertex &p = vertices_[pivot];
        remaining_ -= p.weight;
        p.weight = p.degree = 0;
        const std::size_t start = lists_.size();
        const auto collect = [&](std::size_t from, std::size_t to) {
            for (std::size_t k = from; k < to; ++k) {
                const int i = lists_[k];
                if (vertices_[i].weight <= 0) continue;
                p.degree += vertices_[i].weight;
                vertices_[i].weight *= -1;
                dequeue(i);
                lists_.push_back(i);
            }
        };
        for (int k = 0; k < p.element_count; ++k) {
            Vertex &element = vertices_[lists_[p.start + k]];
            if (element.degree != none) collect(element.start, element.start + element.length);
            element.degree = none;
        }
        collect(p.start + p.element_count, p.start + p.length);
        p.start = start;
        p.length = static_cast<int>(lists_.size() - start);
    }

    template <class Visit> void each_neighbour(int pivot, Visit visit) {
        const Vertex &p = vertices_[pivot];
        for (std::size_t k = p.start; k < p.start + p.length; ++k) visit(lists_[k], vertices_[lists_[k]]);
    }

    // Algorithm 2 of the paper.
    void measure_other_elements(int pivot) {
        ++mark_;
        each_neighbour(pivot, [&](int, const Vertex &v) {
            for (int k = 0; k < v.element_count; ++k) {
                Vertex &element = vertices_[lists_[v.start + k]];
                if (element.mark != mark_) element.mark = mark_, element.outside = element.degree;
                element.outside += v.weight;
            }
        });
    }

    void update_neighbours(int pivot) {
        each_neighbour(pivot, [&](int i, Vertex &v) {
            int *const list = &lists_[v.start], kept = 0;
            std::int64_t degree = 0;
            std::uint32_t hash = 0;
            for (int k = 0; k < v.element_count; ++k) {
                Vertex &element = vertices_[list[k]];
                if (element.outside == 0) element.degree = none;  // it lies within the pivot's element
                if (element.degree != none) degree += element.outside, hash += list[kept++] = list[k];
            }
            const int element_count = kept;
            for (int k = v.element_count; k < v.length; ++k)
                if (const int weight = vertices_[list[k]].weight; weight > 0) degree += weight, hash += list[kept++] = list[k];
            if (kept == 0 && !v.is_held) {  // it has no neighbour that the pivot lacks: eliminate it along with the pivot
                vertices_[pivot].degree += v.weight;
                remaining_ += v.weight;
                return adopt(pivot, i);
            }
            // There is room, since the pivot or an element that it absorbed has left the list.
            list[kept] = list[element_count];
            list[element_count] = pivot;
            v.element_count = element_count + 1;
            v.length = kept + 1;
            v.degree = static_cast<int>(std::min<std::int64_t>(v.degree, degree));
            v.previous = static_cast<int>(hash % size_);
            v.next = by_hash_[v.previous];
            by_hash_[v.previous] = i;
        });
    }

    void merge_indistinguishable(int pivot) {
        each_neighbour(pivot, [&](int, const Vertex &neighbour) {
            if (neighbour.weight == 0) return;
            int &head = by_hash_[neighbour.previous];
            for (; head != none; head = vertices_[head].next) {
                Vertex &v = vertices_[head];
                if (v.weight == 0 || v.next == none) continue;
                ++mark_;
                for (int k = 0; k < v.length; ++k) vertices_[lists_[v.start + k]].mark = mark_;
                for (int j = v.next; j != none; j = vertices_[j].next) {
                    const Vertex &other = vertices_[j];
                    const int *list = &lists_[other.start];
                    if (other.weight == 0 || other.length != v.length || other.is_held != v.is_held) continue;
                    if (!std::all_of(list, list + other.length, [&](int k) { return vertices_[k].mark == mark_; })) continue;
                    v.weight += other.weight;
                    adopt(head, j);
                }
            }
        });
    }

    // Bound (4) of the paper.
    void requeue_neighbours(int pivot) {
        Vertex &p = vertices_[pivot];
        std::size_t end = p.start;
        each_neighbour(pivot, [&](int i, Vertex &v) {
            if (v.weight == 0) return;
            v.weight *= -1;
            v.degree = std::min(v.degree + p.degree, remaining_) - v.weight;
            enqueue(i, p.degree - v.weight);
            lists_[end++] = i;
        });
        p.length = static_cast<int>(end - p.start);
        lists_.resize(end);
    }

    const int size_;
    const Score score_;
    std::vector<int> lists_;
    std::vector<Vertex> vertices_;
    std::vector<int> by_rank_, by_hash_, postponed_;
    int remaining_ = 0, held_ = 0, lowest_ = 0;
    std::int64_t mark_ = 0;
};

}  // namespace

std::vector<int> minimum_degree_order(const SparseRows &graph, const std::vector<int> &separators, Score score, Watch &watch) {
    return Eliminator(graph, separators, score).order(watch);
}

}  // namespace alrel
