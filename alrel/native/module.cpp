#include "arrays.hpp"

NB_MODULE(_native, module) {
    nanobind::set_leak_warnings(false);  // models that are alive at exit are no leak
    alrel::bind_barrier(module);
    alrel::bind_ldl(module);
    alrel::bind_walker(module);
    alrel::bind_nl(module);
    alrel::bind_kernels(module);
}
