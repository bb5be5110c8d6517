// Nested dissection by level sets (George and Liu, 1978), of a few searches that serve all parts of the graph.
//
// The distance from a far vertex is a coordinate, and the vertices at one distance separate any part. On a mesh those
// are diagonals, which enclose more vertices than straight cuts of the same length.
#pragma once

#include <vector>

#include "../sparse_rows.hpp"

namespace alrel {

// Returns the vertices of the separators in the order of their elimination. Dense rows are left out.
std::vector<int> separators_of(const SparseRows &graph);

}  // namespace alrel
