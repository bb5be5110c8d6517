#include "walker.hpp"

#include <limits>
#include <map>
#include <numeric>
#include <string_view>

namespace alrel {
namespace {

constexpr int being_walked = std::numeric_limits<int>::min();  // in the place of a named expression's item

template <class T> T looked_up(const std::map<std::string_view, T> &table, nb::handle name) {
    const auto found = table.find(nb::str(name).c_str());
    if (found == table.end()) throw Unsupported("an expression of an unknown kind");
    return found->second;
}

Op function_named(nb::handle name) {
    static const std::map<std::string_view, Op> functions = {
        {"abs", Op::Abs}, {"floor", Op::Floor}, {"ceil", Op::Ceil}, {"sqrt", Op::Sqrt}, {"exp", Op::Exp}, {"log", Op::Log},
        {"log10", Op::Log10}, {"sin", Op::Sin}, {"cos", Op::Cos}, {"tan", Op::Tan}, {"asin", Op::Asin}, {"acos", Op::Acos},
        {"atan", Op::Atan}, {"sinh", Op::Sinh}, {"cosh", Op::Cosh}, {"tanh", Op::Tanh}, {"asinh", Op::Asinh},
        {"acosh", Op::Acosh}, {"atanh", Op::Atanh}};
    return looked_up(functions, name);
}

double number(nb::handle object) {
    const double value = PyFloat_AsDouble(object.ptr());
    if (value == -1 && PyErr_Occurred()) {
        PyErr_Clear();
        throw Unsupported("a constant is not a real number");
    }
    return value;
}

// Of a list or a tuple. These calls are in the stable ABI, and the faster macros are not.
nb::object argument(nb::handle arguments, Py_ssize_t k) {
    PyObject *found = PyTuple_CheckExact(arguments.ptr()) ? PyTuple_GetItem(arguments.ptr(), k) : PyList_GetItem(arguments.ptr(), k);
    if (!found) throw nb::python_error();
    return nb::borrow(found);
}

// A running maximum often starts from minus infinity, which changes nothing.
nb::list without_neutral(nb::handle arguments, Op extremum) {
    const double infinity = std::numeric_limits<double>::infinity();
    const double neutral = extremum == Op::Max ? -infinity : infinity;
    nb::list others;
    for (nb::handle each : arguments)
        if (!PyFloat_Check(each.ptr()) || PyFloat_AsDouble(each.ptr()) != neutral) others.append(each);
    return others;
}

}  // namespace

Walker::Meaning Walker::meaning_of(nb::handle node) {
    static const std::map<std::string_view, Meaning> meanings = {
        {"number", {Kind::Number, Op::Constant}}, {"variable", {Kind::Variable, Op::Input}}, {"datum", {Kind::Datum, Op::Constant}},
        {"named", {Kind::Named, Op::Input}}, {"sum", {Kind::Sum, Op::Add}}, {"monomial", {Kind::Monomial, Op::Multiply}},
        {"function", {Kind::Function, Op::Abs}}, {"product", {Kind::Operation, Op::Multiply}},
        {"quotient", {Kind::Operation, Op::Divide}}, {"power", {Kind::Operation, Op::Power}}, {"negation", {Kind::Operation, Op::Negate}},
        {"maximum", {Kind::Extremum, Op::Max}}, {"minimum", {Kind::Extremum, Op::Min}}, {"choice", {Kind::Choice, Op::If}},
        {"equation", {Kind::Operation, Op::Equal}}, {"inequality", {Kind::Inequality, Op::LessEqual}}, {"range", {Kind::Range, Op::If}}};
    const auto known = meanings_.find(Py_TYPE(node.ptr()));
    if (known != meanings_.end()) return known->second;
    kept_.append(node.type());
    return meanings_[Py_TYPE(node.ptr())] = looked_up(meanings, kind_of_(node));
}

int Walker::walk(nb::handle root) {
    open_.clear(), items_.clear();
    for (visit(root); !open_.empty();) {
        const Open &last = open_.back();
        const auto walked = static_cast<Py_ssize_t>(items_.size() - last.first);
        // The variable of a monomial whose factor is zero does not count as met.
        const bool vanishes = last.meaning.kind == Kind::Monomial && walked == 1 && forest.is_zero(items_.back());
        if (!vanishes && walked < last.count) {
            visit(argument(last.arguments, walked));
            continue;
        }
        const int item = vanishes ? items_.back() : close(last);
        items_.resize(last.first), items_.push_back(item);
        open_.pop_back();
    }
    return items_.back();
}

void Walker::visit(nb::handle node) {
    if (PyFloat_CheckExact(node.ptr())) return items_.push_back(forest.constant(PyFloat_AsDouble(node.ptr())));
    const Meaning meaning = meaning_of(node);
    if (meaning.kind == Kind::Number) return items_.push_back(forest.constant(number(node)));
    if (meaning.kind > Kind::Named) return open(node, meaning);
    const auto [place, is_new] = leaves_.try_emplace(node.ptr(), being_walked);
    if (is_new && meaning.kind == Kind::Named) return names.append(node), open(node, meaning);
    if (is_new) place->second = leaf(node, meaning.kind);
    if (place->second == being_walked) throw nb::value_error("a named expression contains itself");
    items_.push_back(place->second);
}

void Walker::open(nb::handle node, Meaning meaning) {
    nb::object arguments = nb::steal(PySequence_Fast(nb::object(node.attr(args_)).ptr(), "args must be a sequence"));
    if (!arguments) throw nb::python_error();
    if (meaning.kind == Kind::Function) meaning.op = function_named(node.attr(getname_)());
    if (meaning.kind == Kind::Extremum) arguments = without_neutral(arguments, meaning.op);
    const Py_ssize_t count = PyObject_Size(arguments.ptr());
    const int expected = meaning.kind == Kind::Named ? 1 : arity(meaning.op);
    const bool is_list = meaning.kind == Kind::Sum || (meaning.kind == Kind::Extremum && count > 0);
    if (!is_list && count != expected) throw Unsupported("an operation has the wrong number of arguments");
    open_.push_back({nb::borrow(node), std::move(arguments), count, meaning, items_.size()});
}

int Walker::close(const Open &done) {
    const int *items = items_.data() + done.first;
    if (done.meaning.kind == Kind::Sum) return forest.sum(items, items_.size() - done.first);
    if (done.meaning.kind == Kind::Named) return leaves_[done.node.ptr()] = forest.named(items[0]);
    if (done.meaning.kind == Kind::Extremum) {
        const auto combine = [&](int so_far, int item) { return forest.operation(done.meaning.op, so_far, item); };
        return std::accumulate(items + 1, items + done.count, items[0], combine);
    }
    if (done.meaning.kind == Kind::Choice) return forest.choice(items[0], items[1], items[2]);
    if (done.meaning.kind == Kind::Inequality) return inequality(done.node.attr(strict_), items[0], items[1]);
    if (done.meaning.kind == Kind::Range) return within_range(done.node, items);
    return forest.operation(done.meaning.op, items[0], items_.back());
}

int Walker::inequality(nb::handle is_strict, int left, int right) {
    return forest.operation(nb::bool_(is_strict) ? Op::Less : Op::LessEqual, left, right);
}

// The middle stands in both comparisons. As a name, it is computed once.
int Walker::within_range(nb::handle node, const int *items) {
    const nb::object are_strict = node.attr(strict_);
    const int middle = forest.named(items[1]);
    const int is_above = inequality(are_strict[0], items[0], middle);
    const int is_below = inequality(are_strict[1], middle, items[2]);
    return forest.choice(is_above, is_below, forest.constant(0));
}

int Walker::leaf(nb::handle node, Kind kind) {
    if (kind == Kind::Datum || nb::bool_(node.attr(fixed_))) {
        if (const nb::object value = value_of_(node); !value.is_none()) {
            kept_.append(node);
            return forest.constant(number(value));
        }
    }
    variables.append(node);
    return forest.new_variable();
}

void Walker::add_functions(const nb::list &added, const nb::list &subtracted) {
    for (std::size_t k = 0; k < added.size(); ++k) {
        const nb::object plus = added[k], minus = subtracted[k];
        int sides[2] = {plus.is_none() ? forest.constant(0) : walk(plus), 0};
        if (!minus.is_none()) {
            const int other = walk(minus);
            sides[1] = forest.operation(Op::Negate, other, other);
            sides[0] = forest.sum(sides, 2);
        }
        forest.add_function(sides[0]);
    }
}

void bind_walker(nb::module_ &module) {
    nb::exception<Unsupported>(module, "Unsupported");
    nb::class_<Walker>(module, "Walker")
        .def(nb::init<nb::callable, nb::callable>())
        .def("add_functions", &Walker::add_functions)
        .def("variable_uses", [](Walker &walker) { return to_numpy(walker.forest.variable_uses()); })
        .def("function_kinds", [](const Walker &walker) { return to_numpy(walker.forest.function_kinds()); })
        .def("function_constants", [](const Walker &walker) { return to_numpy(walker.forest.function_constants()); })
        .def_prop_ro("size", [](const Walker &walker) { return walker.forest.size(); })
        .def_ro("variables", &Walker::variables)
        .def_ro("names", &Walker::names);
}

}  // namespace alrel
