// Passing vectors between NumPy and C++.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <algorithm>
#include <string>
#include <vector>

namespace alrel {

namespace nb = nanobind;

template <class T> using In = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
template <class T> using Out = nb::ndarray<nb::numpy, T, nb::ndim<1>>;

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

template <class T> Out<T> new_array(std::size_t size) {
    T *data = new T[size + 1]();
    return Out<T>(data, {size}, nb::capsule(data, [](void *p) noexcept { delete[] static_cast<T *>(p); }));
}

template <class T> nb::object to_numpy(const std::vector<T> &values) {
    Out<T> array = new_array<T>(values.size());
    std::copy(values.begin(), values.end(), array.data());
    return array.cast();
}

void bind_barrier(nb::module_ &module);
void bind_ldl(nb::module_ &module);
void bind_nl(nb::module_ &module);
void bind_walker(nb::module_ &module);
void bind_kernels(nb::module_ &module);

}  // namespace alrel
