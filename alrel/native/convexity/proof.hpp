// Proves that a model is convex, by rules of composition on its graph.
#pragma once

#include "../nonsmooth/epigraphs.hpp"

namespace alrel::convexity {

// Whether, within the variables' bounds, all functions that count have convex domains and curve as their bounds or their
// sense need. False only says that no proof was found.
bool is_convex_program(const Evaluator &evaluator, const nonsmooth::Bounds &bounds);

}  // namespace alrel::convexity
