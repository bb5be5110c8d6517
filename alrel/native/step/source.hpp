// A model's functions, in the user's units. The calls come without the GIL, and fill every entry of their results.
#pragma once

#include <cstddef>

namespace alrel {

struct Source {
    struct Sizes {
        std::size_t variables, rows, jacobian;
    };

    virtual ~Source() = default;
    virtual Sizes sizes() const = 0;
    virtual double fill_values(const double *x, double *rows) = 0;  // returns the objective
    virtual void fill_derivatives(const double *x, double *gradient, double *jacobian) = 0;
    virtual void fill_hessian(const double *x, double objective_weight, const double *row_weights, double *entries, std::size_t count) = 0;
};

}  // namespace alrel
