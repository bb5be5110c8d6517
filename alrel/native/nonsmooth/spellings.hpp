// Finds the maxima and minima that are written in other ways.
#pragma once

#include "ranges.hpp"

namespace alrel::nonsmooth {

// The same functions, with max and min in the place of each `if` that amounts to one, and of (a + b + |a - b|) / 2 where
// a or b has kinks of its own. Coefficients that differ by the share `rounding` count as equal.
std::vector<int> with_plain_maxima(Expressions &graph, Ranges &ranges, double rounding);

}  // namespace alrel::nonsmooth
