// The Python face of the reader and the evaluator.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <charconv>
#include <mutex>

#include "arrays.hpp"
#include "convexity/proof.hpp"
#include "nl/definitions.hpp"
#include "nl/hessian.hpp"
#include "nl/reader.hpp"
#include "nl/scanner.hpp"
#include "nl/tape.hpp"
#include "nonsmooth/epigraphs.hpp"
#include "sparsity.hpp"
#include "step/source.hpp"
#include "walker.hpp"

namespace alrel {
namespace {

// The coordinates of the entries in the rows first to first + count - 1.
nb::tuple coordinates(const SparseRows &matrix, int first, int count) {
    std::vector<int> rows;
    for (int i = 0; i < count; ++i) rows.insert(rows.end(), matrix.end(first + i) - matrix.begin(first + i), i);
    const auto columns = matrix.columns.begin() + matrix.begin(first);
    return nb::make_tuple(to_numpy(rows), to_numpy(std::vector<int>(columns, columns + rows.size())));
}

class NlFile : public Source {
public:
    NlFile(const nb::bytes &content, const std::vector<std::string> &libraries, std::size_t most_entries, int objective) {
        const std::string_view text(content.c_str(), content.size());
        declarations.objective = objective;
        Exclusive section(mutex_);
        evaluator_.emplace(std::move(*read_nl(text, libraries, declarations)), most_entries);
    }

    // Only the functions. The caller has all else that a file would declare.
    NlFile(Walker &walker, const In<int> &variables, const In<int> &rows, std::size_t most_entries) {
        const auto places = [](const In<int> &chosen, std::size_t count) {
            std::vector<int> found(count, -1);
            int place = 0;
            for (int index : indices_below(count, chosen)) found[index] = place++;
            return found;
        };
        Forest &forest = walker.forest;
        if (forest.function_count() == 0) throw nb::value_error("the walk has no objective");
        const std::vector<int> variable_places = places(variables, forest.variable_count());
        const std::vector<int> row_places = places(rows, forest.function_count() - 1);
        evaluator_.emplace(forest.build(variable_places, static_cast<int>(variables.size()), row_places, static_cast<int>(rows.size())),
                           most_entries);
    }

    NlFile(const In<int> &instructions, const In<double> &constants, const std::vector<std::string> &names, int variables, int rows,
           std::size_t most_entries) {
        if (variables < 0 || rows < 0) throw nb::value_error("a count is negative");
        Exclusive section(mutex_);
        evaluator_.emplace(read_tape({instructions.data(), instructions.size() / 4, constants.data(), constants.size(), names, variables, rows}),
                           most_entries);
    }

    NlFile(const NlFile &source, const In<int> &intermediates) {
        const std::vector<int> chosen = indices_below(source.evaluator_->size(), intermediates);
        for (int quantity : chosen)
            if (quantity <= source.evaluator_->objective()) throw nb::value_error("only an intermediate can be lifted");
        evaluator_.emplace(source.evaluator_->lifted(chosen));
    }

    NlFile(const nonsmooth::Expressions &graph, const nonsmooth::Epigraphs &epigraphs, std::size_t most_entries) {
        if (epigraphs.graph != &graph) throw nb::value_error("the epigraphs belong to another graph");
        Exclusive section(mutex_);
        evaluator_.emplace(graph.functions(epigraphs.roots, graph.variable_count + static_cast<int>(epigraphs.hidden.size())), most_entries);
    }

    // Nothing for a model that is plainly smooth.
    std::optional<nonsmooth::Expressions> expressions_with_kinks() const {
        if (!nonsmooth::may_have_kinks(*evaluator_)) return std::nullopt;
        return without_gil([&] { return nonsmooth::Expressions(*evaluator_); });
    }

    bool has_stairs() const {
        for (const ElementGroup &group : evaluator_->elements.groups)
            for (const Node &node : group.shape->tape)
                for (Op op : {Op::Floor, Op::Ceil, Op::Remainder, Op::Quotient, Op::Precision, Op::Round, Op::Truncate})
                    if (node.op == op) return true;
        return false;
    }

    void use_threads(int count) {
        Exclusive section(mutex_);
        evaluator_->elements.thread_count = std::max(count, 1);
    }

    nb::object long_intermediates(int least_length) const { return to_numpy(evaluator_->long_intermediates(least_length)); }

    nb::object quantities(const In<double> &x, const In<int> &chosen) {
        const double *point = checked(x, evaluator_->variable_count);
        const std::vector<int> numbers = indices_below(evaluator_->size(), chosen);
        std::vector<double> found;
        {
            Exclusive section(mutex_);
            evaluator_->compute_values(point);
            for (int number : numbers) found.push_back(evaluator_->values[number]);
        }
        return to_numpy(found);
    }

    Sizes sizes() const override {
        const Evaluator &e = *evaluator_;
        const int entries = e.gradients.begin(e.position(e.objective())) - e.gradients.begin(e.intermediate_count);
        return {static_cast<std::size_t>(e.variable_count), static_cast<std::size_t>(e.row_count), static_cast<std::size_t>(entries)};
    }

    double fill_values(const double *x, double *rows) override {
        const std::lock_guard lock(mutex_);
        Evaluator &e = *evaluator_;
        e.compute_values(x);
        std::copy_n(e.values.begin() + e.variable_count, e.row_count, rows);
        return e.values[e.objective()];
    }

    void fill_derivatives(const double *x, double *gradient, double *jacobian) override {
        const std::lock_guard lock(mutex_);
        Evaluator &e = *evaluator_;
        const SparseRows &all = e.gradients;
        const int first = all.begin(e.intermediate_count), last = all.begin(e.position(e.objective()));
        e.compute_gradients(x);
        std::copy_n(all.values.begin() + first, last - first, jacobian);
        std::fill_n(gradient, e.variable_count, 0.0);
        for (std::size_t k = last; k < all.columns.size(); ++k) gradient[all.columns[k]] = all.values[k];
    }

    void fill_hessian(const double *x, double objective_weight, const double *row_weights, double *entries, std::size_t count) override {
        const std::lock_guard lock(mutex_);
        if (!hessian_ || count != static_cast<std::size_t>(hessian_->entry_count())) throw std::invalid_argument("the Hessian has another pattern");
        hessian_->compute(x, objective_weight, row_weights, entries);
    }

    std::tuple<double, Vector> values(const Vector &x) {
        const double *point = x.of_size(sizes().variables);
        const Vector rows = Vector::uninitialized(sizes().rows);
        return {without_gil([&] { return fill_values(point, rows.data); }), rows};
    }

    std::tuple<Vector, Vector> derivatives(const Vector &x) {
        const double *point = x.of_size(sizes().variables);
        const Vector gradient = Vector::uninitialized(x.size), jacobian = Vector::uninitialized(sizes().jacobian);
        without_gil([&] { fill_derivatives(point, gradient.data, jacobian.data); });
        return {gradient, jacobian};
    }

    Vector hessian(const Vector &x, double objective_weight, const Vector &row_weights) {
        const double *point = x.of_size(sizes().variables), *weights = row_weights.of_size(sizes().rows);
        const Vector entries = Vector::uninitialized(prepared_hessian().entry_count());
        without_gil([&] { fill_hessian(point, objective_weight, weights, entries.data, entries.size); });
        return entries;
    }

    Vector gauss_newton(const Vector &x, double objective_weight, const Vector &row_weights) {
        const double *point = x.of_size(sizes().variables), *weights = row_weights.of_size(sizes().rows);
        Hessian &prepared = prepared_hessian();
        const Vector entries = Vector::uninitialized(prepared.entry_count());
        {
            Exclusive section(mutex_);
            prepared.compute(point, objective_weight, weights, entries.data, true);
        }
        return entries;
    }

    // The sign of the squares that the objective sums, and its constant.
    std::tuple<int, double> squares() const { return {evaluator_->sign_of_squares(), evaluator_->constant(evaluator_->objective())}; }

    nb::tuple jacobian_pattern() const {
        return coordinates(evaluator_->gradients, evaluator_->intermediate_count, evaluator_->row_count);
    }
    nb::tuple hessian_pattern(std::size_t most_entries) {
        return coordinates(prepared_hessian(most_entries).pattern(), 0, evaluator_->variable_count);
    }

    nb::object degrees(const In<bool> &is_fixed) const {
        return to_numpy(evaluator_->degrees(checked(is_fixed, evaluator_->variable_count)));
    }

    bool is_convex_program(const Vector &lower, const Vector &upper, const Vector &row_lower, const Vector &row_upper, bool maximize) const {
        const std::size_t n = evaluator_->variable_count, m = evaluator_->row_count;
        const nonsmooth::Bounds bounds{lower.of_size(n), upper.of_size(n), row_lower.of_size(m), row_upper.of_size(m), maximize};
        Unlocked unlocked(evaluator_->gradients.columns.size());
        return convexity::is_convex_program(*evaluator_, bounds);
    }

    nb::object switched_off(const In<double> &x, const In<bool> &is_fixed) {
        const double *point = checked(x, evaluator_->variable_count);
        const bool *fixed = checked(is_fixed, evaluator_->variable_count);
        std::optional<std::vector<std::uint8_t>> found;
        {
            Exclusive section(mutex_);
            evaluator_->compute_values(point);
            found = evaluator_->switched_off(fixed);
        }
        return found ? to_numpy(*found) : nb::none();
    }

    nb::object linear_slopes() const { return to_numpy(alrel::linear_slopes(*evaluator_)); }

    nb::object defined_in_order(const Vector &x, const In<int> &rows, const In<int> &variables, const Vector &targets,
                                const Vector &lower, const Vector &upper) {
        const std::size_t n = evaluator_->variable_count;
        const std::vector<int> equations = indices_below(evaluator_->row_count, rows), defined = indices_below(n, variables);
        checked(variables, rows.size());
        const double *wanted = targets.of_size(rows.size()), *least = lower.of_size(n), *most = upper.of_size(n);
        std::vector<Definition> definitions;
        for (std::size_t k = 0; k < equations.size(); ++k) definitions.push_back({equations[k], defined[k], wanted[k]});
        std::vector<double> point(x.of_size(n), x.of_size(n) + n);
        {
            Exclusive section(mutex_);
            define_in_order(*evaluator_, definitions, least, most, point.data());
        }
        return to_numpy(point);
    }

    nb::object explain(const In<double> &x, int row) {
        const double *point = checked(x, evaluator_->variable_count);
        if (row < 0 || row > evaluator_->row_count) throw nb::index_error("no such row");
        std::optional<Failure> failure;
        {
            Exclusive section(mutex_);
            evaluator_->compute_values(point);
            failure = evaluator_->explain(evaluator_->variable_count + row);
        }
        if (!failure) return nb::none();
        return nb::make_tuple(failure->operation, failure->arguments, failure->variables);
    }

    Declarations declarations;

private:
    // Other threads may run Python meanwhile, but not use this model.
    struct Exclusive {
        explicit Exclusive(std::mutex &mutex) : lock(mutex) {}
        nb::gil_scoped_release release;
        std::lock_guard<std::mutex> lock;
    };

    // Methods that need only gradients never pay for the Hessian's pattern.
    Hessian &prepared_hessian(std::size_t most_entries = SparseRows::most_entries) {
        Exclusive section(mutex_);
        if (!hessian_) hessian_.emplace(*evaluator_, most_entries);
        return *hessian_;
    }

    std::mutex mutex_;
    std::optional<Evaluator> evaluator_;
    std::optional<Hessian> hessian_;
};

template <class T> auto array_of(std::vector<T> Declarations::*member) {
    return [member](const NlFile &file) { return to_numpy(file.declarations.*member); };
}

template <class T> auto value_of(T Declarations::*member) {
    return [member](const NlFile &file) { return file.declarations.*member; };
}

nb::list suffixes(const NlFile &file) {
    nb::list all;
    for (const Suffix &suffix : file.declarations.suffixes)
        all.append(nb::make_tuple(nb::bytes(suffix.name.data(), suffix.name.size()), suffix.kind,
                                  to_numpy(suffix.indices), to_numpy(suffix.values)));
    return all;
}

// One line for each value, after its index if there are indices. Every value reads back exactly, under any locale.
nb::bytes format_lines(const In<double> &values, const std::optional<In<int>> &indices) {
    const int *index = indices ? checked(*indices, values.size()) : nullptr;
    std::string text;
    for (std::size_t k = 0; k < values.size(); ++k) {
        char line[48], *end = line;
        if (index) end = std::to_chars(end, line + 12, index[k]).ptr, *end++ = ' ';
        end = std::to_chars(end, end + 32, values.data()[k]).ptr;
        text.append(line, end).push_back('\n');
    }
    return nb::bytes(text.data(), text.size());
}

}  // namespace

void bind_nl(nb::module_ &module) {
    nb::exception<FormatError>(module, "FormatError", PyExc_ValueError);
    nb::exception<TooLarge>(module, "TooLarge");
    module.def("format_lines", &format_lines, nb::arg("values"), nb::arg("indices").none());
    module.def("defining_order", [](const Sparsity &matrix, const Vector &preferences) {
        return to_numpy(defining_order(static_cast<int>(matrix.row_count), static_cast<int>(matrix.column_count), matrix.rows,
                                       matrix.columns, preferences.of_size(matrix.rows.size())));
    });
    module.def("imported_functions", [](const std::vector<std::string> &libraries) {
        nb::list found;
        for (const ImportedFunction &each : list_imported(libraries)) found.append(nb::make_tuple(nb::bytes(each.name.c_str()), each.argument_count));
        return found;
    });
    nb::class_<NlFile, Source>(module, "NlFile")
        .def(nb::init<const nb::bytes &, const std::vector<std::string> &, std::size_t, int>())
        .def(nb::init<Walker &, const In<int> &, const In<int> &, std::size_t>())
        .def(nb::init<const In<int> &, const In<double> &, const std::vector<std::string> &, int, int, std::size_t>())
        .def(nb::init<const NlFile &, const In<int> &>())
        .def(nb::init<const nonsmooth::Expressions &, const nonsmooth::Epigraphs &, std::size_t>())
        .def("expressions_with_kinks", &NlFile::expressions_with_kinks)
        .def("long_intermediates", &NlFile::long_intermediates)
        .def("has_stairs", &NlFile::has_stairs)
        .def("use_threads", &NlFile::use_threads)
        .def("quantities", &NlFile::quantities)
        .def("values", &NlFile::values)
        .def("derivatives", &NlFile::derivatives)
        .def("hessian", &NlFile::hessian)
        .def("gauss_newton", &NlFile::gauss_newton)
        .def("squares", &NlFile::squares)
        .def("jacobian_pattern", &NlFile::jacobian_pattern)
        .def("hessian_pattern", &NlFile::hessian_pattern)
        .def("degrees", &NlFile::degrees)
        .def("is_convex_program", &NlFile::is_convex_program)
        .def("switched_off", &NlFile::switched_off)
        .def("linear_slopes", &NlFile::linear_slopes)
        .def("defined_in_order", &NlFile::defined_in_order)
        .def("explain", &NlFile::explain)
        .def_prop_ro("options", value_of(&Declarations::options))
        .def_prop_ro("vbtol", value_of(&Declarations::vbtol))
        .def_prop_ro("wants_suffixes", value_of(&Declarations::wants_suffixes))
        .def_prop_ro("objective_count", value_of(&Declarations::objective_count))
        .def_prop_ro("maximize", value_of(&Declarations::maximize))
        .def_prop_ro("lower", array_of(&Declarations::lower))
        .def_prop_ro("upper", array_of(&Declarations::upper))
        .def_prop_ro("constraint_lower", array_of(&Declarations::constraint_lower))
        .def_prop_ro("constraint_upper", array_of(&Declarations::constraint_upper))
        .def_prop_ro("start", array_of(&Declarations::start))
        .def_prop_ro("started_variables", array_of(&Declarations::started_variables))
        .def_prop_ro("start_duals", array_of(&Declarations::start_duals))
        .def_prop_ro("integer_variables", array_of(&Declarations::integer_variables))
        .def_prop_ro("complementary_constraints", array_of(&Declarations::complementary_constraints))
        .def_prop_ro("complementary_variables", array_of(&Declarations::complementary_variables))
        .def_prop_ro("suffixes", &suffixes);
}

}  // namespace alrel
