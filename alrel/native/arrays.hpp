// Passing arrays of any type between NumPy and C++.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <algorithm>
#include <optional>
#include <string>
#include <vector>

#include "vector.hpp"

namespace alrel {

template <class T> using In = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

template <class T> const T *checked(const In<T> &array, std::size_t size) {
    if (array.size() != size)
        throw nb::value_error(("expected " + std::to_string(size) + " values, got " + std::to_string(array.size())).c_str());
    return array.data();
}

inline std::vector<int> indices_below(std::size_t limit, const In<int> &array) {
    std::vector<int> indices(array.data(), array.data() + array.size());
    for (int index : indices)
        if (static_cast<std::size_t>(index) >= limit) throw nb::value_error("an index lies outside the matrix");
    return indices;
}

template <class T> nb::object to_numpy(const std::vector<T> &values) {
    T *data = new T[values.size() + 1];
    const nb::capsule owner(data, [](void *p) noexcept { delete[] static_cast<T *>(p); });
    std::copy(values.begin(), values.end(), data);
    return nb::ndarray<nb::numpy, T, nb::ndim<1>>(data, {values.size()}, owner).cast();
}

inline nb::object to_numpy(const std::vector<double> &values) {
    const Vector copy = Vector::uninitialized(values.size());
    std::copy(values.begin(), values.end(), copy.data);
    return copy.array;
}

template <class Work> auto without_gil(Work work) {
    nb::gil_scoped_release release;
    return work();
}

// Other threads may run Python during a long loop. For a short one, waiting for the GIL again would cost more.
class Unlocked {
public:
    explicit Unlocked(std::size_t work) : thread_(work > 2000 ? PyEval_SaveThread() : nullptr) {}
    Unlocked(const Unlocked &) = delete;
    ~Unlocked() {
        if (thread_) PyEval_RestoreThread(thread_);
    }

private:
    PyThreadState *thread_;
};

void bind_step(nb::module_ &module);
void bind_ldl(nb::module_ &module);
void bind_nl(nb::module_ &module);
void bind_nonsmooth(nb::module_ &module);
void bind_walker(nb::module_ &module);
void bind_kernels(nb::module_ &module);

}  // namespace alrel
