// Whether a sparse symmetric matrix is positive semidefinite, in whatever units its unknowns are.
#pragma once

#include <vector>

namespace alrel::convexity {

// A term of a quadratic form: the coefficient times two unknowns, which have any numbers.
struct Monomial {
    int first, second;
    double coefficient;
};

// Whether their sum is never negative, but for the rounding of its coefficients. It is also false if the factors would
// be out of proportion to the matrix.
bool is_semidefinite(std::vector<Monomial> monomials);

}  // namespace alrel::convexity
