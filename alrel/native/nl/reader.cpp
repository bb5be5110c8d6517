#include "reader.hpp"

#include <algorithm>
#include <limits>

#include "expression_parser.hpp"
#include "header.hpp"

namespace alrel {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();

class SegmentReader {
public:
    SegmentReader(Scanner &scanner, const Header &header, Functions &functions, Declarations &declarations)
        : scanner_(scanner), header_(header), functions_(functions), out_(declarations),
          parser_(scanner, functions, header.defined_count), has_body_(header.row_count + declarations.objective_count) {
        out_.start.resize(header.variable_count);
    }

    void read_all(const std::vector<std::string> &libraries) {
        while (!scanner_.at_end()) {
            const char key = scanner_.key();
            if (key == 'F') parser_.parse_import(header_.imported_count, libraries);
            else read_segment(key);
        }
        const auto require = [&](bool present, const std::string &what) {
            if (!present) scanner_.fail("the file ends too early: it lacks " + what);
        };
        require(std::find(has_body_.begin(), has_body_.end(), false) == has_body_.end(), "a constraint or an objective");
        require(out_.lower.size() == out_.start.size(), "the variables' bounds");
        require(static_cast<int>(out_.constraint_lower.size()) == header_.row_count, "the constraints' bounds");
        require(jacobian_count_ >= header_.jacobian_count, "Jacobian entries");
        require(gradient_count_ >= header_.gradient_count, "gradient entries");
    }

private:
    void read_segment(char key) {
        switch (key) {
        case 'C': return read_row();
        case 'O': return read_objective();
        case 'V': return parser_.parse_defined_variable();
        case 'S': return read_suffix();
        case 'J': return read_linear_terms(functions_.row(scanner_.index(header_.row_count, "constraint")), jacobian_count_);
        case 'G': return read_linear_terms(objective_index() == out_.objective ? functions_.objective() : -1, gradient_count_);
        case 'b': return read_bounds(header_.variable_count, out_.lower, out_.upper);
        case 'r': return read_bounds(header_.row_count, out_.constraint_lower, out_.constraint_upper);
        case 'x': return read_start(out_.start, "variable", &out_.started_variables);
        case 'd': out_.start_duals.resize(header_.row_count); return read_start(out_.start_duals, "constraint");
        case 'k':
        case 'K': return skip_column_counts();
        default: scanner_.fail("expected a segment, found " + printable({&key, 1}));
        }
    }

    int objective_index() { return scanner_.index(out_.objective_count, "objective"); }

    int counted_line(const char *what) {
        const int count = scanner_.count(what);
        scanner_.end_line();
        return count;
    }

    void begin_body(int at) {
        if (has_body_[at]) scanner_.fail("this constraint or objective was given before");
        has_body_[at] = true;
        scanner_.end_line();
    }

    void read_row() {
        const int row = scanner_.index(header_.row_count, "constraint");
        begin_body(row);
        parser_.parse_function(functions_.row(row));
    }

    void read_objective() {
        const int index = objective_index();
        const bool maximize = scanner_.integer() != 0;
        begin_body(header_.row_count + index);
        if (index != out_.objective) return parser_.skip_expression();
        out_.maximize = maximize;
        parser_.parse_function(functions_.objective());
    }

    void read_linear_terms(int function, std::int64_t &total) {
        for (int count = counted_line("terms"); count > 0; --count, ++total, scanner_.end_line()) {
            const int variable = scanner_.index(header_.variable_count, "variable");
            const double coefficient = scanner_.real();
            if (function >= 0) functions_.linear_terms.push_back({function, variable, coefficient});
        }
    }

    void read_bounds(int count, std::vector<double> &lower, std::vector<double> &upper) {
        if (!lower.empty()) scanner_.fail("these bounds were given before");
        lower.assign(count, -infinity);
        upper.assign(count, infinity);
        scanner_.end_line();
        for (int i = 0; i < count; ++i, scanner_.end_line()) {
            const char kind = scanner_.key();
            if (kind == '0' || kind == '2') lower[i] = scanner_.real();
            if (kind == '0' || kind == '1') upper[i] = scanner_.real();
            if (kind == '4') lower[i] = upper[i] = scanner_.real();
            if (kind == '5' && &lower == &out_.constraint_lower) {
                scanner_.integer();  // which bounds of the variable are finite
                const int variable = scanner_.index(header_.variable_count + 1, "variable") - 1;
                if (variable < 0) scanner_.fail("complementary variables are numbered from 1");
                out_.complementary_constraints.push_back(i);
                out_.complementary_variables.push_back(variable);
            } else if (kind < '0' || kind > '4') {
                scanner_.fail("expected a kind of bound, found " + printable({&kind, 1}));
            }
        }
    }

    void read_start(std::vector<double> &values, const char *what, std::vector<int> *given = nullptr) {
        for (int count = counted_line("starting values"); count > 0; --count, scanner_.end_line()) {
            const int index = scanner_.index(values.size(), what);
            values[index] = scanner_.real();
            if (given) given->push_back(index);
        }
    }

    void skip_column_counts() {
        std::int64_t count = scanner_.integer();  // one less than the variables, so -1 if there are none
        for (scanner_.end_line(); count > 0; --count, scanner_.end_line()) scanner_.integer();
    }

    void read_suffix() {
        const int kind = scanner_.index(8, "suffix kind"), count = scanner_.count("suffix values");
        const int limits[] = {header_.variable_count, header_.row_count, out_.objective_count, 1};
        Suffix &suffix = out_.suffixes.emplace_back(Suffix{scanner_.name(), kind & 3, {}, {}});
        scanner_.end_line();
        for (int k = 0; k < count; ++k, scanner_.end_line()) {
            suffix.indices.push_back(scanner_.index(limits[suffix.kind], "suffix index"));
            suffix.values.push_back(kind & 4 ? scanner_.real() : static_cast<double>(scanner_.integer()));
        }
    }

    Scanner &scanner_;
    const Header &header_;
    Functions &functions_;
    Declarations &out_;
    ExpressionParser parser_;
    std::vector<bool> has_body_;  // of the rows, then the objectives
    std::int64_t jacobian_count_ = 0, gradient_count_ = 0;
};

}  // namespace

std::unique_ptr<Functions> read_nl(std::string_view content, const std::vector<std::string> &libraries, Declarations &declarations) {
    Scanner scanner(content);
    const Header header = read_header(scanner, declarations);
    auto functions = std::make_unique<Functions>(header.variable_count, header.row_count);
    SegmentReader(scanner, header, *functions, declarations).read_all(libraries);
    return functions;
}

}  // namespace alrel
