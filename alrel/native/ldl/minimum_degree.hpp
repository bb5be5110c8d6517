// A fill-reducing order by approximate minimum degree (Amestoy, Davis and Duff, 1996).
#pragma once

#include <vector>

#include "watch.hpp"
#include "../sparse_rows.hpp"

namespace alrel {

// `graph` is symmetric, with no diagonal. Returns the vertices in the order of their elimination.
std::vector<int> minimum_degree_order(const SparseRows &graph, Watch &watch);

}  // namespace alrel
