#include "arrays.hpp"

NB_MODULE(_native, module) {
    nanobind::set_leak_warnings(false);  // models that are alive at exit are no leak
    const auto numpy = nanobind::module_::import_("numpy");
    alrel::Vector::numpy_empty = nanobind::getattr(numpy, "empty").release();
    alrel::Vector::numpy_contiguous = nanobind::getattr(numpy, "ascontiguousarray").release();
    alrel::bind_kernels(module);
    alrel::bind_ldl(module);
    alrel::bind_walker(module);
    alrel::bind_step(module);
    alrel::bind_nonsmooth(module);
    alrel::bind_nl(module);
}
