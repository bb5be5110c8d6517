// Expressions that come from a modelling system rather than from a file.
//
// They are kept until all are known, since the variables and the rows get their places only then. Constants are folded,
// terms with a zero factor dropped, and linear parts merged as Pyomo's .nl writer does it, so that both give one model.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <vector>

#include "functions.hpp"

namespace alrel {

// The model needs the general route through an .nl text, which also has the better errors.
struct Unsupported : std::runtime_error {
    using std::runtime_error::runtime_error;
};

class Forest {
public:
    enum Use : std::uint8_t { linear = 1, nonlinear_in_row = 2, nonlinear_in_objective = 4 };

    // Each of these returns an item.
    int constant(double value);
    int new_variable();
    int operation(Op op, int a, int b);  // b is a if there is one argument
    int choice(int condition, int if_true, int if_false);
    int sum(const int *terms, std::size_t count);
    int named(int item);
    bool is_zero(int item) const { return is_constant(item) && items_[item].value == 0; }

    // The first is the objective, and the others are the rows.
    void add_function(int item);

    std::vector<std::uint8_t> variable_uses();
    // Of each function: 0 for a constant, 1 if it is linear, and otherwise 2.
    std::vector<std::uint8_t> function_kinds() const;
    std::vector<double> function_constants() const;

    // A place is -1 for what is left out. The rows lose their constants, which belong in their bounds.
    Functions build(const std::vector<int> &variable_places, int variable_count, const std::vector<int> &row_places, int row_count);

    std::size_t size() const { return items_.size() + terms_.size(); }
    std::size_t variable_count() const { return slots_.size(); }
    std::size_t function_count() const { return functions_.size(); }

private:
    enum class Kind : std::uint8_t { Constant, Variable, Whole, Rest, Sum, Choice, Operation };
    struct Item {
        Kind kind;
        Op op;
        int a, b;  // a Variable's number; a name's; a Sum's or a Choice's range in `terms_`; or the arguments
        double value;
    };
    struct Term {
        int of;
        double factor;
    };
    struct Range {
        std::size_t begin, end;
        bool empty() const { return begin == end; }
    };
    // constant + terms of variables in `linear_` + terms of items in `nonlinear_`. A name's form refers to the linear
    // parts of long earlier names by terms in `deferred_`, since copies would make a running sum quadratic.
    struct Form {
        double constant;
        Range linear, nonlinear, deferred;
        bool has_linear_part() const { return !linear.empty() || !deferred.empty(); }
    };
    // A named expression is used as a Whole, or else its linear part is merged and only the Rest is shared.
    struct Name {
        Form form;
        int rest;
        std::uint8_t whole_uses = 0, rest_uses = 0;
        int whole_quantity = -1, rest_quantity = -1;
    };

    struct Emitting {
        int item, begun, node;  // how many of its arguments have been begun, and what they have come to so far
        int condition = 0;      // a Choice's node
    };

    int push(const Item &item);
    bool is_constant(int item) const { return items_[item].kind == Kind::Constant; }
    Form split(int root);
    Form expanded(Form form);
    void add_linear(int variable, double factor);
    void add_linear(Range terms, double factor);
    void close_linear(Form &form);
    void mark(Range nonlinear, std::uint8_t use, std::vector<std::uint8_t> &uses);
    int emit(int item, Tree &tree, const std::vector<int> &places);
    int emit_sum(const Form &form, bool has_linear_part, Tree &tree, const std::vector<int> &places);

    std::vector<Item> items_;
    std::vector<int> terms_;
    std::vector<Term> linear_, nonlinear_, deferred_;
    std::vector<Name> names_;
    std::vector<Form> functions_;
    // Scratch space
    std::vector<int> slots_;  // of each variable in `linear_`, within the form being made
    std::vector<int> visits_;
    std::vector<Term> pending_;
    std::vector<Emitting> emitting_;
};

}  // namespace alrel
