#include "expression_parser.hpp"

#include <algorithm>
#include <array>
#include <optional>

namespace alrel {
namespace {

// The opcodes that are not one operation as they stand.
enum Opcode {
    min_list = 11, max_list = 12, logical_or = 20, logical_and = 21, greater_equal = 28, greater = 29,
    not_equal = 30, sum_list = 54, count_true = 59, number_of = 60, at_least = 62, at_most = 63,
    piecewise = 64, exactly = 66, not_at_least = 67, not_at_most = 68, not_exactly = 69,
    and_list = 70, or_list = 71, if_and_only_if = 73, square = 77,
};

std::optional<Op> plain_operation(int opcode) {
    static const auto table = [] {
        const std::pair<int, Op> pairs[] = {
            {0, Op::Add}, {1, Op::Subtract}, {2, Op::Multiply}, {3, Op::Divide}, {4, Op::Remainder},
            {5, Op::Power}, {6, Op::Excess}, {13, Op::Floor}, {14, Op::Ceil}, {15, Op::Abs},
            {16, Op::Negate}, {22, Op::Less}, {23, Op::LessEqual}, {24, Op::Equal}, {34, Op::Not},
            {35, Op::If}, {37, Op::Tanh}, {38, Op::Tan}, {39, Op::Sqrt}, {40, Op::Sinh}, {41, Op::Sin},
            {42, Op::Log10}, {43, Op::Log}, {44, Op::Exp}, {45, Op::Cosh}, {46, Op::Cos},
            {47, Op::Atanh}, {48, Op::Atan2}, {49, Op::Atan}, {50, Op::Asinh}, {51, Op::Asin},
            {52, Op::Acosh}, {53, Op::Acos}, {55, Op::Quotient}, {56, Op::Precision}, {57, Op::Round},
            {58, Op::Truncate}, {at_least, Op::LessEqual}, {65, Op::If}, {exactly, Op::Equal},
            {not_at_most, Op::Less}, {72, Op::If}, {79, Op::Logistic}, {80, Op::SignedPower}};
        std::array<std::optional<Op>, 81> operations;
        for (const auto &[code, op] : pairs) operations[code] = op;
        return operations;
    }();
    return opcode < static_cast<int>(table.size()) ? table[opcode] : std::nullopt;
}

}  // namespace

int ExpressionParser::parse(int linear_count) {
    tree_.clear();
    operands_.clear();
    strings_.clear();
    for (int k = 0; k < linear_count; ++k) {
        const int term = variable();
        operands_.push_back(make(Op::Multiply, term, constant(scanner_.real())));
        scanner_.end_line();
    }
    do {
        switch (const char key = scanner_.key()) {
        case 'o': open_operator(); break;
        case 'f': open_call(); break;
        case 'h':
            operands_.push_back(~static_cast<int>(strings_.size()));
            strings_.push_back(scanner_.counted_string());
            break;
        case 'v': operands_.push_back(variable()); break;
        default: operands_.push_back(constant(number(key)));
        }
        scanner_.end_line();
        while (!pending_.empty() && operands_.size() == pending_.back().first_operand + pending_.back().operand_count) {
            const auto [opcode, first, count] = pending_.back();
            pending_.pop_back();
            const int result = close_operator(opcode, operands_.data() + first, count);
            operands_.resize(first);
            operands_.push_back(result);
        }
    } while (!pending_.empty());
    return close_operator(sum_list, operands_.data(), operands_.size());
}

void ExpressionParser::parse_function(int function) { functions_.add_terms(function, tree_, parse(0)); }

void ExpressionParser::parse_defined_variable() {
    const int n = functions_.variable_count;
    const int index = scanner_.index(n + defined_.size(), "defined variable") - n;
    if (index < 0 || defined_[index] >= 0) scanner_.fail("variable " + std::to_string(n + index) + " cannot be defined here");
    const int linear_count = scanner_.count("linear terms");
    scanner_.integer();  // where it is used
    scanner_.end_line();
    defined_[index] = functions_.add_intermediate(tree_, parse(linear_count));
}

void ExpressionParser::parse_import(int imported_count, const std::vector<std::string> &libraries) {
    const int index = scanner_.index(imported_count, "imported function");
    scanner_.integer(), scanner_.integer();  // what the model declares of it; the library knows better
    const std::string name = scanner_.name();
    std::string trouble;
    const std::optional<ImportedFunction> found = find_imported(name, libraries, trouble);
    if (!found) scanner_.fail("the imported function " + printable(name) + " is in no library that AMPLFUNC names" + trouble);
    imported_.insert_or_assign(index, *found);
    scanner_.end_line();
}

void ExpressionParser::open_call() {
    const int index = scanner_.index(1 << 29, "imported function"), count = scanner_.index(1000, "argument count");
    if (!imported_.count(index)) scanner_.fail("imported function " + std::to_string(index) + " is not declared");
    const ImportedFunction &callee = imported_.at(index);
    if (callee.argument_count >= 0 ? count != callee.argument_count : count < ~callee.argument_count)
        scanner_.fail(printable(callee.name) + " cannot take " + std::to_string(count) + " arguments");
    pending_.push_back({~index, operands_.size(), static_cast<std::size_t>(count)});
}

int ExpressionParser::close_call(const ImportedFunction &callee, const int *operands, std::size_t count) {
    ImportedCall call{callee, {}, {}, {}};
    std::vector<int> arguments;
    for (const int *operand = operands; operand != operands + count; ++operand) {
        if (*operand < 0) {
            if (!callee.takes_strings) scanner_.fail(printable(callee.name) + " cannot take a string");
            call.places.push_back(~static_cast<int>(call.strings.size()));
            call.strings.push_back(strings_[~*operand]);
        } else {
            call.places.push_back(static_cast<int>(arguments.size()));
            call.is_constant += tree_.is_constant(*operand);
            arguments.push_back(functions_.add_intermediate(tree_, *operand));
        }
    }
    return tree_.input(functions_.add_call(std::move(call), arguments));
}

void ExpressionParser::open_operator() {
    const int opcode = scanner_.opcode();
    std::size_t count = 2;
    switch (opcode) {
    case piecewise: operands_.push_back(piecewise_linear()); return;
    case min_list: case max_list: case sum_list: case count_true: case number_of: case and_list: case or_list:
        scanner_.end_line();
        count = scanner_.count("operands");
        if (count == 0 && opcode != sum_list) scanner_.fail("operator o" + std::to_string(opcode) + " has no operands");
        break;
    case logical_or: case logical_and: case greater_equal: case greater: case not_equal: case at_most:
    case not_at_least: case not_exactly: case if_and_only_if: break;
    case square: count = 1; break;
    default:
        if (!plain_operation(opcode)) scanner_.fail("operator o" + std::to_string(opcode) + " is not supported");
        count = arity(*plain_operation(opcode));
    }
    pending_.push_back({opcode, operands_.size(), count});
}

int ExpressionParser::close_operator(int opcode, const int *operands, std::size_t count) {
    if (opcode < 0) return close_call(imported_.at(~opcode), operands, count);
    if (count == 0) return constant(0);
    if (*std::min_element(operands, operands + count) < 0) scanner_.fail("only an imported function can take a string");
    const int a = operands[0], b = operands[count > 1], c = operands[count - 1];
    const auto fold = [&](int result, auto combine) {
        for (std::size_t k = 1; k < count; ++k) result = combine(result, operands[k]);
        return result;
    };
    const auto chain = [&](Op op) { return fold(a, [&](int p, int q) { return make(op, p, q); }); };
    switch (opcode) {
    case sum_list: return chain(Op::Add);
    case min_list: return chain(Op::Min);
    case max_list: return chain(Op::Max);
    // `and` and `or` are conditionals: what they do not need may be undefined.
    case logical_and:
    case and_list: return fold(truth(a), [&](int p, int q) { return make(Op::If, p, truth(q), constant(0)); });
    case logical_or:
    case or_list: return fold(truth(a), [&](int p, int q) { return make(Op::If, p, constant(1), truth(q)); });
    case count_true: return fold(truth(a), [&](int p, int q) { return make(Op::Add, p, truth(q)); });
    case number_of: {
        const int wanted = tree_.as_leaf(a);
        return fold(constant(0), [&](int p, int q) { return make(Op::Add, p, make(Op::Equal, wanted, q)); });
    }
    case greater_equal:
    case at_most: return make(Op::LessEqual, b, a);
    case greater:
    case not_at_least: return make(Op::Less, b, a);
    case not_equal:
    case not_exactly: return make(Op::Not, make(Op::Equal, a, b));
    case if_and_only_if: return make(Op::Equal, truth(a), truth(b));
    case square: return make(Op::Power, a, constant(2));
    default: return make(*plain_operation(opcode), a, b, c);
    }
}

int ExpressionParser::variable() {
    const int n = functions_.variable_count, index = scanner_.index(n + defined_.size(), "variable");
    if (index >= n && defined_[index - n] < 0) scanner_.fail("variable " + std::to_string(index) + " is used before it is defined");
    return tree_.input(index < n ? index : defined_[index - n]);
}

double ExpressionParser::number(char key) {
    if (key == 'n') return scanner_.real();
    if (key == 's' || key == 'l') return static_cast<double>(scanner_.integer(key == 's' ? 2 : 4));
    scanner_.fail("expected an expression, found " + printable({&key, 1}));
}

// Slopes and breakpoints alternate. The term is zero at zero, so its hinges open away from there.
int ExpressionParser::piecewise_linear() {
    scanner_.end_line();
    const int slope_count = scanner_.count("slopes");
    if (slope_count == 0) scanner_.fail("a piecewise-linear term has no slopes");
    std::vector<double> data;
    for (int k = 0; k < 2 * slope_count - 1; ++k) {
        scanner_.end_line();
        data.push_back(number(scanner_.key()));
    }
    scanner_.end_line();
    const char key = scanner_.key();
    const int x = key == 'v' ? variable() : constant(number(key));
    double slope_at_zero = data[0];
    int hinges = constant(0);
    for (std::size_t k = 1; k < data.size(); k += 2) {
        const int breakpoint = constant(data[k]);
        if (data[k] <= 0) slope_at_zero = data[k + 1];
        // Max takes its first argument on a tie: the slope at a breakpoint is the one on its right.
        const int hinge = data[k] <= 0 ? make(Op::Max, constant(0), make(Op::Subtract, breakpoint, x))
                                       : make(Op::Excess, x, breakpoint);
        hinges = make(Op::Add, hinges, make(Op::Multiply, constant(data[k + 1] - data[k - 1]), hinge));
    }
    return make(Op::Add, hinges, make(Op::Multiply, constant(slope_at_zero), x));
}

}  // namespace alrel
