// The elementary operations, and their values over a run of lanes.
#pragma once

#include <cstdint>

namespace alrel {

enum class Op : std::uint8_t {
    // leaves
    Constant, Input, Parameter,
    // one argument
    Negate, Abs, Sign, Floor, Ceil, Not, Sqrt, Exp, Log, Log10, Sin, Cos, Tan, Asin, Acos, Atan,
    Sinh, Cosh, Tanh, Asinh, Acosh, Atanh, Logistic, Log1p, Expm1, Erf,
    // two arguments
    Add, Subtract, Multiply, MultiplyUnlessZero, Divide, Power, SignedPower, Remainder, Quotient,
    Atan2, Min, Max, Excess, Less, LessEqual, Equal, Precision, Round, Truncate,
    // three arguments
    If,
};

constexpr int arity(Op op) { return op < Op::Negate ? 0 : op < Op::Add ? 1 : op < Op::If ? 2 : 3; }

// One node of an expression. Arguments stand before it in the same list.
struct Node {
    Op op;
    int arg[3];    // positions of the arguments; an Input or a Parameter keeps its number in arg[0]
    double value;  // of a Constant
};

// out[i] = op(a[i], b[i], c[i]). Outside an operation's domain the result is not finite.
void apply(Op op, int lanes, double *out, const double *a, const double *b, const double *c);

inline double apply(Op op, double a, double b, double c) {
    double out = 0;
    apply(op, 1, &out, &a, &b, &c);
    return out;
}

// What a modeller calls an operation that can fail.
const char *name(Op op);

}  // namespace alrel
