// NumPy's vectors of doubles. nanobind's own arrays cost a microsecond each way, which is more than a small model's step.
#pragma once

#include <nanobind/nanobind.h>

#include <algorithm>
#include <cstring>
#include <string>
#include <utility>
#include <vector>

namespace alrel {

namespace nb = nanobind;

// Copying and dropping one needs the GIL. An empty one is None in Python.
struct Vector {
    nb::object array;
    double *data = nullptr;
    std::size_t size = 0;

    explicit operator bool() const { return array.is_valid(); }

    double *of_size(std::size_t expected) const {
        if (!array.is_valid() || size != expected)
            throw nb::value_error(("expected " + std::to_string(expected) + " values, got " + std::to_string(size)).c_str());
        return data;
    }

    // False unless the object holds contiguous doubles in one dimension.
    bool refer_to(nb::handle object) noexcept {
        Py_buffer view;
        if (PyObject_GetBuffer(object.ptr(), &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) != 0) return PyErr_Clear(), false;
        const bool fits = view.ndim == 1 && !std::strcmp(view.format, "d");
        if (fits) array = nb::borrow(object), data = static_cast<double *>(view.buf), size = view.len / sizeof(double);
        PyBuffer_Release(&view);
        return fits;
    }

    static Vector uninitialized(std::size_t size) {
        Vector vector;
        if (!vector.refer_to(numpy_empty(size))) throw std::bad_alloc();
        return vector;
    }

    static inline nb::handle numpy_empty, numpy_contiguous;  // set when the module loads
};

// Hands out again the arrays that nobody refers to any more. So Python may keep any iterate, and a step allocates none.
class Pool {
public:
    Vector take(std::size_t size) {
        for (const Vector &each : vectors_)
            if (each.size == size && Py_REFCNT(each.array.ptr()) == 1) return each;
        return vectors_.emplace_back(Vector::uninitialized(size));
    }

    std::size_t count() const { return vectors_.size(); }
    void clear() { vectors_.clear(); }

private:
    std::vector<Vector> vectors_;
};

}  // namespace alrel

namespace nanobind::detail {

template <> struct type_caster<alrel::Vector> {
    NB_TYPE_CASTER(alrel::Vector, const_name("numpy.ndarray"))

    bool from_python(handle source, uint8_t, cleanup_list *) noexcept {
        if (source.is_none() || value.refer_to(source)) return true;
        const object converted = steal(PyObject_CallFunction(alrel::Vector::numpy_contiguous.ptr(), "Os", source.ptr(), "d"));
        return converted.is_valid() ? value.refer_to(converted) : (PyErr_Clear(), false);
    }

    static handle from_cpp(const alrel::Vector &vector, rv_policy, cleanup_list *) noexcept {
        return vector ? vector.array.inc_ref() : none().release();
    }
};

}  // namespace nanobind::detail
