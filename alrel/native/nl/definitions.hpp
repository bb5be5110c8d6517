// Equations that define one variable each, and their evaluation in order.
#pragma once

#include <vector>

#include "evaluator.hpp"

namespace alrel {

// For each entry of the rows' Jacobian, its value if the variable stands only in the row's linear part, and otherwise 0.
std::vector<double> linear_slopes(const Evaluator &evaluator);

// The entries of a matrix of equations by unknowns, in an order in which each defines its unknown. The equation with the
// fewest unknowns is next. It defines the one with the highest positive preference, and leaves the others as they are.
std::vector<int> defining_order(int row_count, int column_count, const std::vector<int> &rows, const std::vector<int> &columns,
                                const double *preferences);

struct Definition {
    int row, variable;
    double target;  // of the row
};

// Solves each row for its variable. A variable keeps its value where no root is found within its bounds.
void define_in_order(const Evaluator &evaluator, const std::vector<Definition> &definitions, const double *lower,
                     const double *upper, double *x);

}  // namespace alrel
