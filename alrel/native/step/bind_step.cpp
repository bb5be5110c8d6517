// The Python face of the scaled model and the workspace. Each object serves one solve, so none takes a lock.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/tuple.h>

#include "python_source.hpp"
#include "workspace.hpp"

namespace alrel {
namespace {

void bind_model(nb::module_ &module) {
    using Size = std::size_t;
    using V = const Vector &;
    const auto any = nb::arg();
    const auto or_none = nb::arg().none();
    nb::class_<Source>(module, "Source");
    nb::class_<PythonSource, Source>(module, "PythonSource").def(nb::init<nb::object, Size, Size, Size>());
    nb::class_<Frame>(module, "Frame")
        .def(nb::init<const Sparsity &, Size, const Frame::Kept &, Size, const Frame::Kept &, Size, const Frame::Kept &>(), any, any,
             or_none, any, or_none, any, or_none, nb::keep_alive<1, 2>())
        .def("set_hessian", &Frame::set_hessian, any, any, or_none, nb::keep_alive<1, 2>())
        .def("release", [](Frame &frame) { frame.pool.clear(); })
        .def_prop_ro("vector_count", [](const Frame &frame) { return frame.pool.count(); });
    nb::class_<Point>(module, "Point")
        .def_ro("x", &Point::x)
        .def_ro("constraints", &Point::constraints)
        .def_ro("gradient", &Point::gradient)
        .def_rw("jacobian", &Point::jacobian)
        .def_ro("objective", &Point::objective)
        .def_ro("original_objective", &Point::original_objective)
        .def_ro("is_finite", &Point::is_finite)
        .def_rw("assessment", &Point::assessment, nb::arg().none());
    nb::class_<FeasibilitySettings>(module, "FeasibilitySettings").def(nb::init<double, double, double, double, double, double, double, double>());
    nb::class_<Assessment>(module, "Assessment")
        .def_ro("magnitudes", &Assessment::magnitudes)
        .def_ro("terms", &Assessment::terms)
        .def_ro("noise", &Assessment::noise)
        .def_ro("violation", &Assessment::violation)
        .def_ro("violation_norm", &Assessment::violation_norm)
        .def_ro("original_violation", &Assessment::original_violation)
        .def_ro("scaled_violation", &Assessment::scaled_violation)
        .def_ro("strict_violation", &Assessment::strict_violation)
        .def_ro("is_lost_in_rounding", &Assessment::is_lost_in_rounding)
        .def_ro("largest_x", &Assessment::largest_x)
        .def_ro("largest_slope", &Assessment::largest_slope)
        .def_ro("steepest", &Assessment::steepest)
        .def_ro("objective_terms", &Assessment::objective_terms);
    nb::class_<Model>(module, "Model")
        .def(nb::init<Frame &, Source &, nb::object, nb::object, double, V, V, V, V, V, V, double, V, V>(), nb::keep_alive<1, 2>(),
             nb::keep_alive<1, 3>())
        .def_rw("needs_objective", &Model::needs_objective)
        .def("evaluate", &Model::evaluate)
        .def("differentiate", &Model::differentiate)
        .def("hessian", &Model::hessian)
        .def("convert", &Model::convert)
        .def("lagrangian_gradient", &Model::lagrangian_gradient)
        .def("assess", &Model::assess, nb::arg(), nb::arg(), nb::arg().none());
}

void bind_workspace(nb::module_ &module) {
    using V = const Vector &;
    const auto any = nb::arg();
    const auto or_none = nb::arg().none();
    nb::class_<InteriorPoint>(module, "InteriorPoint")
        .def_ro("point", &InteriorPoint::point)
        .def_ro("primal", &InteriorPoint::primal)
        .def_ro("distances", &InteriorPoint::distances)
        .def_ro("multipliers", &InteriorPoint::multipliers)
        .def_ro("r", &InteriorPoint::r)
        .def_ro("t", &InteriorPoint::t)
        .def_ro("e", &InteriorPoint::e)
        .def_ro("barrier", &InteriorPoint::barrier)
        .def_ro("value", &InteriorPoint::value)
        .def_rw("phi", &InteriorPoint::phi)
        .def_ro("theta", &InteriorPoint::theta)
        .def_ro("violation", &InteriorPoint::violation)
        .def_ro("largest_r", &InteriorPoint::largest_r)
        .def_ro("constraint_error", &InteriorPoint::constraint_error)
        .def_ro("violation_cost", &InteriorPoint::violation_cost)
        .def_ro("multiplier_sum", &InteriorPoint::multiplier_sum);
    nb::class_<Direction>(module, "Direction")
        .def_ro("primal", &Direction::primal)
        .def_ro("multipliers", &Direction::multipliers)
        .def_ro("corrections", &Direction::corrections)
        .def_ro("max_length", &Direction::max_length)
        .def_ro("distance_change", &Direction::distance_change)
        .def_ro("size", &Direction::size)
        .def_ro("relative_size", &Direction::relative_size)
        .def_ro("objective_slope", &Direction::objective_slope)
        .def_ro("barrier_slope", &Direction::barrier_slope)
        .def_ro("constraint_slope", &Direction::constraint_slope);
    nb::class_<Workspace>(module, "Workspace")
        .def(nb::init<Model &, const In<int> &, V, V>(), nb::keep_alive<1, 2>())
        .def_prop_ro("bound_count", &Workspace::bound_count)
        .def_rw("current", &Workspace::current)
        .def_rw("reach", &Workspace::reach)
        .def_rw("noise", &Workspace::noise)
        .def_rw("mu", &Workspace::mu)
        .def_rw("z", &Workspace::z)
        .def_ro("lagrangian_gradient", &Workspace::lagrangian_gradient)
        .def_ro("gradient", &Workspace::gradient)
        .def_ro("y", &Workspace::y)
        .def_ro("largest_y", &Workspace::largest_y)
        .def_ro("z_sum", &Workspace::z_sum)
        .def_ro("least_product", &Workspace::least_product)
        .def_ro("largest_product", &Workspace::largest_product)
        .def("set_subproblem", &Workspace::set_subproblem)
        .def("place", &Workspace::place, any, any, or_none, any)
        .def("reassess", &Workspace::reassess)
        .def("measure", &Workspace::measure)
        .def("diagonals", &Workspace::diagonals)
        .def("right_side", &Workspace::right_side, any, any, any, or_none)
        .def("corrected_right_side", &Workspace::corrected_right_side)
        .def("direction", &Workspace::direction)
        .def("along", &Workspace::along)
        .def("predict", &Workspace::predict)
        .def("corrections", &Workspace::corrections)
        .def("trial", &Workspace::trial)
        .def("move", &Workspace::move);
}

}  // namespace

void bind_step(nb::module_ &module) {
    bind_model(module);
    bind_workspace(module);
}

}  // namespace alrel
