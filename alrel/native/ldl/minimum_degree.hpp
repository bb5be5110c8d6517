// A fill-reducing order by approximate minimum degree (Amestoy, Davis and Duff, 1996).
#pragma once

#include <cmath>
#include <vector>

#include "watch.hpp"
#include "../sparse_rows.hpp"

namespace alrel {

// Such a row would be touched by most eliminations. It goes last instead.
inline bool is_dense(const SparseRows &graph, int i) { return graph.end(i) - graph.begin(i) > std::max(16.0, 10 * std::sqrt(graph.size())); }

// The second is the fill that a pivot would add, for each vertex merged into it (Rothberg and Eisenstat, 1998).
enum class Score { degree, mean_fill };

// `graph` is symmetric, with no diagonal. Returns the vertices in the order of their elimination.
// The separators follow all but the dense rows, in their given order.
std::vector<int> minimum_degree_order(const SparseRows &graph, const std::vector<int> &separators, Score score, Watch &watch);

}  // namespace alrel
