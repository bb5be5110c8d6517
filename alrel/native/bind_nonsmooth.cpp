// The Python face of the reformulation of nonsmooth terms. A graph serves one solve at a time, so it takes no lock.
#include "arrays.hpp"
#include "nonsmooth/branches.hpp"

namespace alrel {
namespace {

using nonsmooth::Epigraphs;
using nonsmooth::Expressions;
using nonsmooth::HiddenVariable;

Epigraphs epigraphs(Expressions &graph, const Vector &lower, const Vector &upper, const Vector &row_lower, const Vector &row_upper,
                    bool maximize, bool takes_all, double rounding) {
    const std::size_t n = graph.variable_count, m = graph.roots.size() - 1;
    return find_epigraphs(graph, {lower.of_size(n), upper.of_size(n), row_lower.of_size(m), row_upper.of_size(m), maximize}, takes_all, rounding);
}

Epigraphs branches(Expressions &graph, const Vector &lower, const Vector &upper, double rounding) {
    return find_branches(graph, lower.of_size(graph.variable_count), upper.of_size(graph.variable_count), rounding);
}

// The value at x of the term behind each hidden variable.
nb::object terms(const Expressions &graph, const Epigraphs &found, const Vector &x) {
    if (found.graph != &graph) throw nb::value_error("the epigraphs belong to another graph");
    const std::vector<double> values = graph.values(x.of_size(graph.variable_count), found.hidden.empty() ? 0 : found.hidden.back().node + 1);
    std::vector<double> chosen;
    for (const HiddenVariable &each : found.hidden) chosen.push_back(values[each.node]);
    return to_numpy(chosen);
}

template <class Entry, class Member> auto array_of(Member HiddenVariable::*member) {
    return [member](const Epigraphs &found) {
        std::vector<Entry> entries;
        for (const HiddenVariable &each : found.hidden) entries.push_back(each.*member);
        return to_numpy(entries);
    };
}

nb::list kinds(const Epigraphs &found) {
    const nb::str of_abs("abs"), of_max("max"), of_min("min"), of_norm("norm");
    nb::list names;
    for (const HiddenVariable &each : found.hidden) names.append(each.op == Op::Abs ? of_abs : each.op == Op::Max ? of_max : each.op == Op::Min ? of_min : of_norm);
    return names;
}

}  // namespace

void bind_nonsmooth(nb::module_ &module) {
    nb::class_<Epigraphs>(module, "Epigraphs")
        .def("has_functions_of", [](const Epigraphs &found, const Epigraphs &other) { return found.graph == other.graph && found.roots == other.roots; })
        .def_prop_ro("kinds", &kinds)
        .def_prop_ro("row_counts", array_of<int>(&HiddenVariable::row_count))
        .def_prop_ro("owners", array_of<int>(&HiddenVariable::owner))
        .def_prop_ro("are_exact", array_of<int>(&HiddenVariable::is_exact))
        .def_prop_ro("lower", array_of<double>(&HiddenVariable::lower));
    nb::class_<Expressions>(module, "Expressions").def("epigraphs", &epigraphs).def("branches", &branches).def("terms", &terms);
}

}  // namespace alrel
