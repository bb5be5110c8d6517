// A model's functions as one graph that can be rewritten. Equal subexpressions are one node, and sums are flat.
#pragma once

#include <vector>

#include "../nl/evaluator.hpp"

namespace alrel::nonsmooth {

struct Term {
    int node;
    double factor = 1;
};
using Terms = std::vector<Term>;

enum class Kind : std::uint8_t { Constant, Variable, Sum, Operation, Call };

// Its operands are earlier nodes.
struct Expression {
    Kind kind;
    Op op;             // of an Operation
    bool may_have_kink;  // at or below it
    int first, count;  // its operands
    double value;      // a Constant's; what a Sum adds; a Variable's number, or a Call's
};

class Expressions {
public:
    explicit Expressions(const Evaluator &evaluator);
    // Only some functions, by their places among the rows and the objective. A variable with equal bounds is a constant.
    Expressions(const Evaluator &evaluator, const std::vector<int> &places, const double *lower, const double *upper);

    int size() const { return static_cast<int>(nodes_.size()); }
    Expression operator[](int node) const { return nodes_[node]; }
    Term operand(int node, int k) const { return operands_[nodes_[node].first + k]; }
    Terms operands(int node) const { return {operands_.begin() + nodes_[node].first, operands_.begin() + nodes_[node].first + nodes_[node].count}; }
    bool is(int node, Op op) const { return nodes_[node].kind == Kind::Operation && nodes_[node].op == op; }
    bool is_constant(int node, double value) const { return nodes_[node].kind == Kind::Constant && nodes_[node].value == value; }
    bool is_zero(int node) const { return is_constant(node, 0); }
    // The terms of a Sum, or else the node as the only one.
    Terms summands(int node) const { return nodes_[node].kind == Kind::Sum ? operands(node) : Terms{{node}}; }
    // A node without its constant factor.
    Term unscaled(Term term) const;

    int constant(double value) { return intern(Kind::Constant, Op::Constant, {}, value); }
    int variable(int number) { return intern(Kind::Variable, Op::Input, {}, number); }
    int sum(const Terms &terms, double constant = 0);
    int make(Op op, int a, int b = 0, int c = 0);
    // The same operation on other nodes.
    int with_operands(int node, const Terms &others);

    // How many operands of the nodes below these roots each node is. A root counts as one.
    std::vector<int> uses(const std::vector<int> &roots) const;
    // The values of the first nodes. Those that hold a variable beyond x's are undefined.
    std::vector<double> values(const double *x, int node_count) const;
    // `roots` are the rows and then the objective.
    Functions functions(const std::vector<int> &roots, int variable_count) const;

    const int variable_count;
    std::vector<int> roots;  // of the chosen functions, or else of all rows and then of the objective

private:
    void add_functions(const Evaluator &evaluator, const std::vector<int> &places, const std::vector<char> &is_needed,
                       const double *lower, const double *upper);
    int intern(Kind kind, Op op, const Terms &operands, double value);
    int element(const ElementGroup &group, std::size_t index, const Terms &inputs);
    std::size_t slot_of(const Expression &expression) const;

    std::vector<Expression> nodes_;
    Terms operands_;
    std::vector<int> table_;  // of the nodes, by their hashes
    std::vector<ImportedCall> calls_;
};

// A quick look at the shapes, which spares most models the graph.
bool may_have_kinks(const Evaluator &evaluator);

}  // namespace alrel::nonsmooth
