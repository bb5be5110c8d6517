#include "walker.hpp"

#include <map>
#include <string_view>

namespace alrel {
namespace {

constexpr int deepest = 400;  // the walk recurses, and a thread's stack may be small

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

}  // namespace

Walker::Meaning Walker::meaning_of(nb::handle node) {
    static const std::map<std::string_view, Meaning> meanings = {
        {"number", {Kind::Number, Op::Constant}}, {"variable", {Kind::Variable, Op::Input}}, {"datum", {Kind::Datum, Op::Constant}},
        {"named", {Kind::Named, Op::Input}}, {"sum", {Kind::Sum, Op::Add}}, {"monomial", {Kind::Monomial, Op::Multiply}},
        {"function", {Kind::Function, Op::Abs}}, {"product", {Kind::Operation, Op::Multiply}},
        {"quotient", {Kind::Operation, Op::Divide}}, {"power", {Kind::Operation, Op::Power}}, {"negation", {Kind::Operation, Op::Negate}}};
    const auto known = meanings_.find(Py_TYPE(node.ptr()));
    if (known != meanings_.end()) return known->second;
    kept_.append(node.type());
    return meanings_[Py_TYPE(node.ptr())] = looked_up(meanings, kind_of_(node));
}

int Walker::walk(nb::handle node, int depth) {
    if (PyFloat_CheckExact(node.ptr())) return forest.constant(PyFloat_AS_DOUBLE(node.ptr()));
    if (depth > deepest) throw Unsupported("an expression is nested too deeply");
    const Meaning meaning = meaning_of(node);
    if (meaning.kind == Kind::Number) return forest.constant(number(node));
    if (meaning.kind > Kind::Named) return branch(node, meaning, depth);
    const auto known = leaves_.find(node.ptr());
    if (known != leaves_.end()) return known->second;
    const int item = leaf(node, meaning.kind, depth);
    return leaves_[node.ptr()] = item;
}

int Walker::leaf(nb::handle node, Kind kind, int depth) {
    if (kind == Kind::Named) {
        names.append(node);
        return forest.named(walk(nb::object(node.attr(args_)[0]), depth + 1));
    }
    if (kind == Kind::Datum || nb::bool_(node.attr(fixed_))) {
        if (const nb::object value = value_of_(node); !value.is_none()) {
            kept_.append(node);
            return forest.constant(number(value));
        }
    }
    variables.append(node);
    return forest.new_variable();
}

int Walker::branch(nb::handle node, Meaning meaning, int depth) {
    const nb::object arguments = nb::steal(PySequence_Fast(nb::object(node.attr(args_)).ptr(), "args must be a sequence"));
    if (!arguments) throw nb::python_error();
    const auto count = [&] { return PySequence_Fast_GET_SIZE(arguments.ptr()); };
    const auto argument = [&](Py_ssize_t k) { return walk(nb::borrow(PySequence_Fast_GET_ITEM(arguments.ptr(), k)), depth + 1); };
    if (meaning.kind == Kind::Sum) {
        const std::size_t first = terms_.size();
        for (Py_ssize_t k = 0; k < count(); ++k) {
            const int term = argument(k);
            terms_.push_back(term);
        }
        const int total = forest.sum(terms_.data() + first, terms_.size() - first);
        terms_.resize(first);
        return total;
    }
    const Op op = meaning.kind == Kind::Function ? function_named(node.attr(getname_)()) : meaning.op;
    if (count() != arity(op)) throw Unsupported("an operation has the wrong number of arguments");
    const int a = argument(0);
    if (meaning.kind == Kind::Monomial && forest.is_zero(a)) return a;  // its variable does not count as met
    return forest.operation(op, a, arity(op) > 1 ? argument(1) : a);
}

void Walker::add_functions(const nb::list &added, const nb::list &subtracted) {
    for (std::size_t k = 0; k < added.size(); ++k) {
        const nb::object plus = added[k], minus = subtracted[k];
        int sides[2] = {plus.is_none() ? forest.constant(0) : walk(plus, 0), 0};
        if (!minus.is_none()) {
            const int other = walk(minus, 0);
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
        .def_ro("variables", &Walker::variables)
        .def_ro("names", &Walker::names);
}

}  // namespace alrel
