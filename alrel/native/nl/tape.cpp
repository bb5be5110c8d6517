#include "tape.hpp"

#include <algorithm>
#include <map>
#include <numeric>

namespace alrel {
namespace {

enum class Form {
    Unknown, Variable, Constant, Output, Copy, Plain, Sum, Difference, Square, Twice, Inverse, Hypot, Sign, CopySign, NotEqual, And, Or,
    IfElseZero, IfElse,
};

struct Meaning {
    Form form = Form::Unknown;
    int arity = 0;
    Op op = Op::Constant;
};

Meaning meaning_of(const std::string &name) {
    static const std::map<std::string, Op> plain = {
        {"neg", Op::Negate}, {"fabs", Op::Abs}, {"floor", Op::Floor}, {"ceil", Op::Ceil}, {"not", Op::Not}, {"sqrt", Op::Sqrt},
        {"exp", Op::Exp}, {"expm1", Op::Expm1}, {"log", Op::Log}, {"log1p", Op::Log1p}, {"erf", Op::Erf}, {"sin", Op::Sin},
        {"cos", Op::Cos}, {"tan", Op::Tan}, {"asin", Op::Asin}, {"acos", Op::Acos}, {"atan", Op::Atan}, {"sinh", Op::Sinh},
        {"cosh", Op::Cosh}, {"tanh", Op::Tanh}, {"asinh", Op::Asinh}, {"acosh", Op::Acosh}, {"atanh", Op::Atanh},
        {"mul", Op::Multiply}, {"div", Op::Divide}, {"pow", Op::Power}, {"constpow", Op::Power}, {"fmod", Op::Remainder},
        {"atan2", Op::Atan2}, {"fmin", Op::Min}, {"fmax", Op::Max}, {"lt", Op::Less}, {"le", Op::LessEqual}, {"eq", Op::Equal}};
    static const std::map<std::string, Meaning> others = {
        {"input", {Form::Variable, 0}}, {"const", {Form::Constant, 0}}, {"output", {Form::Output, 1}}, {"assign", {Form::Copy, 1}},
        {"add", {Form::Sum, 2}}, {"sub", {Form::Difference, 2}}, {"sq", {Form::Square, 1}}, {"twice", {Form::Twice, 1}},
        {"inv", {Form::Inverse, 1}}, {"hypot", {Form::Hypot, 2}}, {"sign", {Form::Sign, 1}}, {"copysign", {Form::CopySign, 2}},
        {"ne", {Form::NotEqual, 2}}, {"and", {Form::And, 2}}, {"or", {Form::Or, 2}}, {"if_else_zero", {Form::IfElseZero, 2}}};
    if (const auto found = plain.find(name); found != plain.end()) return {Form::Plain, arity(found->second), found->second};
    const auto found = others.find(name);
    return found == others.end() ? Meaning{} : found->second;
}

// An instruction whose arguments are earlier instructions, and not registers.
struct Value {
    Meaning meaning;
    int arg[3];  // a variable, a constant or an output has its number in the last
};

int within(int index, std::size_t count) {
    if (index < 0 || static_cast<std::size_t>(index) >= count) throw std::invalid_argument("an instruction has an index out of range");
    return index;
}

// if_else(c, a, b) comes as if_else_zero(c, a) + if_else_zero(not c, b). As one choice, it has one jump and not two.
void join_branches(Value &sum, const std::vector<Value> &values) {
    for (int k : {0, 1}) {
        const Value &first = values[sum.arg[k]], &second = values[sum.arg[1 - k]];
        if (first.meaning.form != Form::IfElseZero || second.meaning.form != Form::IfElseZero) return;
        const Value &opposite = values[second.arg[0]];
        if (opposite.meaning.op != Op::Not || opposite.arg[0] != first.arg[0]) continue;
        sum = {{Form::IfElse, 3}, {first.arg[0], first.arg[1], second.arg[1]}};
        return;
    }
}

std::vector<Value> without_registers(const Tape &tape) {
    std::vector<Meaning> meanings(tape.names.size());
    std::transform(tape.names.begin(), tape.names.end(), meanings.begin(), meaning_of);
    std::vector<Value> values;
    values.reserve(tape.count);
    std::vector<int> writers(tape.count, -1);  // of each register
    int constants = 0;
    for (const int *at = tape.instructions; at != tape.instructions + 4 * tape.count; at += 4) {
        Value value{meanings[within(at[0], meanings.size())], {0, 0, 0}};
        const Form form = value.meaning.form;
        if (form == Form::Unknown) throw Unsupported("the operation " + tape.names[at[0]]);
        for (int k = 0; k < value.meaning.arity; ++k) value.arg[k] = within(writers[within(at[2 + k], writers.size())], values.size());
        if (form == Form::Variable) value.arg[2] = within(at[2], tape.variable_count);
        if (form == Form::Constant) value.arg[2] = within(constants++, tape.constant_count);
        if (form == Form::Sum) join_branches(value, values);
        if (form == Form::Output) value.arg[2] = within(at[1], 1 + tape.row_count);
        else writers[within(at[1], writers.size())] = static_cast<int>(values.size());
        values.push_back(value);
    }
    return values;
}

// Counts how often the Forest will read each value, up to two.
std::vector<std::uint8_t> uses_of(const std::vector<Value> &values) {
    std::vector<std::uint8_t> uses(values.size());
    for (std::size_t i = values.size(); i-- > 0;) {
        const auto &[meaning, arg] = values[i];
        const bool reads_twice = meaning.form == Form::Sign || meaning.form == Form::CopySign;
        for (int k = 0; k < meaning.arity && (uses[i] || meaning.form == Form::Output); ++k) uses[arg[k]] = reads_twice || uses[arg[k]] ? 2 : 1;
    }
    return uses;
}

int item_of(const Meaning &meaning, int a, int b, int c, Forest &forest) {
    const auto unary = [&](Op op, int item) { return forest.operation(op, item, item); };
    const auto sum = [&](int first, int second) {
        const int terms[] = {first, second};
        return forest.sum(terms, 2);
    };
    const auto square = [&](int item) { return forest.operation(Op::Power, item, forest.constant(2)); };
    const auto is_negative = [&](int item) { return forest.operation(Op::Less, item, forest.constant(0)); };
    const auto truth = [&](int item) { return forest.choice(item, forest.constant(1), forest.constant(0)); };
    switch (meaning.form) {
    case Form::Plain: return forest.operation(meaning.op, a, meaning.arity == 1 ? a : b);
    case Form::Sum: return sum(a, b);
    case Form::Difference: return sum(a, unary(Op::Negate, b));
    case Form::Square: return square(a);
    case Form::Twice: return forest.operation(Op::Multiply, forest.constant(2), a);
    case Form::Inverse: return forest.operation(Op::Divide, forest.constant(1), a);
    case Form::Hypot: return unary(Op::Sqrt, sum(square(a), square(b)));
    case Form::Sign: return forest.choice(is_negative(a), forest.constant(-1), truth(forest.operation(Op::Less, forest.constant(0), a)));
    case Form::CopySign: return forest.choice(is_negative(b), unary(Op::Negate, unary(Op::Abs, a)), unary(Op::Abs, a));
    case Form::NotEqual: return unary(Op::Not, forest.operation(Op::Equal, a, b));
    case Form::And: return forest.choice(a, truth(b), forest.constant(0));
    case Form::Or: return forest.choice(a, forest.constant(1), truth(b));
    case Form::IfElseZero: return forest.choice(a, b, forest.constant(0));
    case Form::IfElse: return forest.choice(a, b, c);
    default: return a;
    }
}

}  // namespace

Functions read_tape(const Tape &tape) {
    const std::vector<Value> values = without_registers(tape);
    const std::vector<std::uint8_t> uses = uses_of(values);
    Forest forest;
    std::vector<int> variables(tape.variable_count), items(values.size()), functions(1 + tape.row_count, forest.constant(0));
    for (int &variable : variables) variable = forest.new_variable();
    for (std::size_t i = 0; i < values.size(); ++i) {
        const auto &[meaning, arg] = values[i];
        if (meaning.form == Form::Output) functions[arg[2]] = items[arg[0]];
        else if (!uses[i]) continue;
        else if (meaning.form == Form::Variable) items[i] = variables[arg[2]];
        else if (meaning.form == Form::Constant) items[i] = forest.constant(tape.constants[arg[2]]);
        else items[i] = item_of(meaning, items[arg[0]], items[arg[1]], items[arg[2]], forest);
        if (uses[i] > 1) items[i] = forest.named(items[i]);
    }
    for (int function : functions) forest.add_function(function);
    std::vector<int> places(std::max(tape.variable_count, tape.row_count));
    std::iota(places.begin(), places.end(), 0);
    Functions built = forest.build(places, tape.variable_count, places, tape.row_count);
    const std::vector<double> constants = forest.function_constants();
    for (int i = 0; i < tape.row_count; ++i) built.constants[built.row(i)] += constants[1 + i];
    return built;
}

}  // namespace alrel
