// Puts a hidden variable in the place of each comparison a < b or a <= b, and adds the row b - a.
//
// With those variables fixed at 0 or 1, and the rows bounded to match, the functions are those of one smooth branch.
#pragma once

#include "epigraphs.hpp"

namespace alrel::nonsmooth {

// An `if` that amounts to a maximum or a minimum needs none, and nor does a comparison that the bounds decide.
Epigraphs find_branches(Expressions &graph, const double *lower, const double *upper, double rounding);

}  // namespace alrel::nonsmooth
