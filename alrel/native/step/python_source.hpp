// The functions of any Problem, through its Python methods.
#pragma once

#include "../vector.hpp"
#include "source.hpp"

namespace alrel {

class PythonSource : public Source {
public:
    PythonSource(nb::object problem, std::size_t variables, std::size_t rows, std::size_t jacobian)
        : problem_(problem, nb::handle()), sizes_{variables, rows, jacobian} {}

    Sizes sizes() const override { return sizes_; }

    double fill_values(const double *x, double *rows) override {
        nb::gil_scoped_acquire gil;
        const nb::object results = problem_().attr("values")(copy(x, sizes_.variables));
        read(results[1], rows, sizes_.rows);
        return nb::cast<double>(results[0]);
    }

    void fill_derivatives(const double *x, double *gradient, double *jacobian) override {
        nb::gil_scoped_acquire gil;
        const nb::object results = problem_().attr("derivatives")(copy(x, sizes_.variables));
        read(results[0], gradient, sizes_.variables);
        read(results[1], jacobian, sizes_.jacobian);
    }

    void fill_hessian(const double *x, double objective_weight, const double *row_weights, double *entries, std::size_t count) override {
        nb::gil_scoped_acquire gil;
        read(problem_().attr("hessian")(copy(x, sizes_.variables), objective_weight, copy(row_weights, sizes_.rows)), entries, count);
    }

private:
    static nb::object copy(const double *values, std::size_t size) {
        const Vector vector = Vector::uninitialized(size);
        std::copy_n(values, size, vector.data);
        return vector.array;
    }

    static void read(nb::handle result, double *target, std::size_t size) {
        const auto vector = nb::cast<Vector>(result);
        std::copy_n(vector.of_size(size), size, target);
    }

    nb::weakref problem_;  // the collector could not see a cycle through this object
    Sizes sizes_;
};

}  // namespace alrel
