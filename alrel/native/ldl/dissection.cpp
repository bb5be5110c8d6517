#include "dissection.hpp"

#include <array>
#include <limits>

#include "minimum_degree.hpp"

namespace alrel {
namespace {

constexpr int landmark_count = 6;  // a cube has four diagonals, and the first vertices found may share one
constexpr int smallest_part = 64;  // minimum degree does as well on a smaller one
constexpr double least_share = 0.1;  // of a part, on either side of its separator
constexpr int unreached = -1, dense = -2;

// A key is twice a distance, plus one if a neighbour is further away. So the vertices of an odd key are a separator.
struct Vertex {
    int number;
    std::array<int, landmark_count> keys;
};

class Dissector {
public:
    explicit Dissector(const SparseRows &graph) : graph_(graph), distances_(graph.size(), unreached), nearest_(graph.size()) {}

    std::vector<int> separators() {
        for (int i = 0; i < graph_.size(); ++i)
            if (is_dense(graph_, i)) distances_[i] = dense;
        for (int i = 0; i < graph_.size(); ++i) {
            if (distances_[i] != unreached) continue;
            search_from(i);
            if (static_cast<int>(reached_.size()) < smallest_part) continue;
            locate_component();
            cut(part_.data(), part_.data() + part_.size());
        }
        return {separators_.rbegin(), separators_.rend()};
    }

private:
    // Breadth first. It leaves the keys in `distances_`.
    void search_from(int root) {
        reached_.assign(1, root);
        distances_[root] = 0;
        for (std::size_t next = 0; next < reached_.size(); ++next) {
            const int i = reached_[next], further = distances_[i] + 2;
            bool advances = false;
            for (int k = graph_.begin(i); k < graph_.end(i); ++k) {
                const int j = graph_.columns[k];
                if (distances_[j] == unreached) distances_[j] = further, reached_.push_back(j);
                advances |= distances_[j] == further;
            }
            distances_[i] += advances;
        }
    }

    // Each landmark is the vertex furthest from those before it.
    void locate_component() {
        part_.resize(reached_.size());
        int landmark = reached_.back();
        std::sort(reached_.begin(), reached_.end());
        for (std::size_t v = 0; v < part_.size(); ++v) part_[v].number = reached_[v], nearest_[v] = std::numeric_limits<int>::max();
        for (int axis = 0; axis < landmark_count; ++axis) {
            for (const Vertex &v : part_) distances_[v.number] = unreached;
            search_from(landmark);
            std::size_t furthest = 0;
            for (std::size_t v = 0; v < part_.size(); ++v) {
                nearest_[v] = std::min(nearest_[v], part_[v].keys[axis] = distances_[part_[v].number]);
                if (nearest_[v] > nearest_[furthest]) furthest = v;
            }
            landmark = part_[furthest].number;
        }
    }

    // Takes the level set with the fewest vertices for each pair that it separates.
    void cut(Vertex *begin, Vertex *end) {
        const double size = static_cast<double>(end - begin);
        if (size < smallest_part) return;
        double least_cost = std::numeric_limits<double>::infinity();
        int best_axis = -1, best_key = 0;
        for (int axis = 0; axis < landmark_count; ++axis) {
            int lowest = begin->keys[axis], highest = lowest;
            for (const Vertex *v = begin; v != end; ++v) lowest = std::min(lowest, v->keys[axis]), highest = std::max(highest, v->keys[axis]);
            counts_.assign(highest - lowest + 1, 0);
            for (const Vertex *v = begin; v != end; ++v) ++counts_[v->keys[axis] - lowest];
            double below = 0;
            for (int key = lowest; key <= highest; below += counts_[key++ - lowest]) {
                const double count = counts_[key - lowest], above = size - below - count;
                if (key % 2 == 0 || std::min(below, above) < least_share * size) continue;
                if (const double cost = (count + 1) / (below * above); cost < least_cost) least_cost = cost, best_axis = axis, best_key = key;
            }
        }
        if (best_axis < 0) return;
        Vertex *middle = std::partition(begin, end, [&](const Vertex &v) { return v.keys[best_axis] < best_key; });
        Vertex *last = std::partition(middle, end, [&](const Vertex &v) { return v.keys[best_axis] > best_key; });
        for (const Vertex *v = last; v != end; ++v) separators_.push_back(v->number);
        cut(begin, middle);
        cut(middle, last);
    }

    const SparseRows &graph_;
    std::vector<int> distances_, nearest_, reached_, counts_, separators_;
    std::vector<Vertex> part_;
};

}  // namespace

std::vector<int> separators_of(const SparseRows &graph) { return Dissector(graph).separators(); }

}  // namespace alrel
