// Walks a modelling system's expressions, which are Python objects, into a Forest. What a class means is told by Python.
#pragma once

#include <unordered_map>

#include "arrays.hpp"
#include "nl/forest.hpp"

namespace alrel {

class Walker {
public:
    // `kind_of(node)` is asked once for each class. `value_of(node)` is asked once for each fixed variable and each
    // datum; None makes a variable of it.
    Walker(nb::callable kind_of, nb::callable value_of) : kind_of_(std::move(kind_of)), value_of_(std::move(value_of)) {}

    // One function for each pair. None is zero.
    void add_functions(const nb::list &added, const nb::list &subtracted);

    Forest forest;
    nb::list variables, names;  // in the order in which they were met

private:
    enum class Kind { Number, Variable, Datum, Named, Sum, Monomial, Function, Operation, Extremum, Choice, Inequality, Range };
    struct Meaning {
        Kind kind;
        Op op;
    };

    // A node whose arguments are being walked. Their items lie on `items_`, from `first` on.
    struct Open {
        nb::object node, arguments;
        Py_ssize_t count;
        Meaning meaning;
        std::size_t first;
    };

    int walk(nb::handle root);  // without recursion, since a thread's stack may be small
    void visit(nb::handle node);
    void open(nb::handle node, Meaning meaning);
    int close(const Open &done);
    int inequality(nb::handle is_strict, int left, int right);
    int within_range(nb::handle node, const int *items);
    int leaf(nb::handle node, Kind kind);
    Meaning meaning_of(nb::handle node);

    nb::callable kind_of_, value_of_;
    std::unordered_map<PyTypeObject *, Meaning> meanings_;
    std::unordered_map<PyObject *, int> leaves_;
    nb::list kept_;  // a key of those maps must not be freed and used again
    std::vector<Open> open_;
    std::vector<int> items_;
    // Only an interned name is found in a class's cache of attributes.
    static nb::object interned(const char *name) { return nb::steal(PyUnicode_InternFromString(name)); }
    nb::object args_ = interned("args"), fixed_ = interned("fixed"), getname_ = interned("getname"), strict_ = interned("strict");
};

}  // namespace alrel
