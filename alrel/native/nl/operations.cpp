#include "operations.hpp"

#include <cmath>
#include <limits>

#include "../vector_units.hpp"

namespace alrel {
namespace {

constexpr double undefined = std::numeric_limits<double>::quiet_NaN();

// A comparison must not turn an undefined argument into a defined answer.
double unless_undefined(double a, double b, double result) {
    return std::isnan(a) || std::isnan(b) ? undefined : result;
}

double round_to(double x, double places) {
    const double scale = std::pow(10.0, std::trunc(std::fabs(places)));
    if (places < 0) return std::isfinite(scale) ? std::nearbyint(x / scale) * scale : 0.0;
    const double scaled = x * scale;
    if (!(std::fabs(scaled) < 0x1p52)) return x;
    // The product can land on a tie that x itself is not on; its rounding error breaks that tie.
    const double error = std::fma(x, scale, -scaled);
    if (error != 0 && scaled - std::floor(scaled) == 0.5)
        return (error > 0 ? std::ceil(scaled) : std::floor(scaled)) / scale;
    return std::nearbyint(scaled) / scale;
}

double truncate_to(double x, double places) {
    const double nearest = round_to(x, places);
    if (std::fabs(nearest) <= std::fabs(x)) return nearest;
    return round_to(nearest - std::copysign(std::pow(10.0, -std::trunc(places)), x), places);
}

double to_precision(double x, double digits) {
    if (x == 0 || digits < 1) return x;
    return round_to(x, std::trunc(digits) - 1 - std::floor(std::log10(std::fabs(x))));
}

ALREL_INLINE void apply_to_lanes(Op op, int lanes, double *out, const double *as, const double *bs, const double *cs) {
#define ALREL_CASE(NAME, RESULT)                                           \
    case Op::NAME:                                                         \
        for (int i = 0; i < lanes; ++i) {                                  \
            [[maybe_unused]] const double a = as[i], b = bs[i], c = cs[i]; \
            out[i] = (RESULT);                                             \
        }                                                                  \
        return;
    switch (op) {
        ALREL_CASE(Negate, -a)
        ALREL_CASE(Abs, std::fabs(a))
        ALREL_CASE(Sign, a < 0 ? -1.0 : 1.0)
        ALREL_CASE(Floor, std::floor(a))
        ALREL_CASE(Ceil, std::ceil(a))
        ALREL_CASE(Not, unless_undefined(a, a, a == 0))
        ALREL_CASE(Sqrt, std::sqrt(a))
        ALREL_CASE(Exp, std::exp(a))
        ALREL_CASE(Log, std::log(a))
        ALREL_CASE(Log10, std::log10(a))
        ALREL_CASE(Sin, std::sin(a))
        ALREL_CASE(Cos, std::cos(a))
        ALREL_CASE(Tan, std::tan(a))
        ALREL_CASE(Asin, std::asin(a))
        ALREL_CASE(Acos, std::acos(a))
        ALREL_CASE(Atan, std::atan(a))
        ALREL_CASE(Sinh, std::sinh(a))
        ALREL_CASE(Cosh, std::cosh(a))
        ALREL_CASE(Tanh, std::tanh(a))
        ALREL_CASE(Asinh, std::asinh(a))
        ALREL_CASE(Acosh, std::acosh(a))
        ALREL_CASE(Atanh, std::atanh(a))
        ALREL_CASE(Logistic, 1 / (1 + std::exp(-a)))
        ALREL_CASE(Log1p, std::log1p(a))
        ALREL_CASE(Expm1, std::expm1(a))
        ALREL_CASE(Erf, std::erf(a))
        ALREL_CASE(Add, a + b)
        ALREL_CASE(Subtract, a - b)
        ALREL_CASE(Multiply, a * b)
        ALREL_CASE(MultiplyUnlessZero, a == 0 || b == 0 ? 0.0 : a * b)
        ALREL_CASE(Divide, a / b)
        ALREL_CASE(Power, std::pow(a, b))
        ALREL_CASE(SignedPower, a < 0 ? -std::pow(-a, b) : std::pow(a, b))
        ALREL_CASE(Remainder, std::fmod(a, b))
        ALREL_CASE(Quotient, std::trunc(a / b))
        ALREL_CASE(Atan2, std::atan2(a, b))
        ALREL_CASE(Min, unless_undefined(a, b, a <= b ? a : b))
        ALREL_CASE(Max, unless_undefined(a, b, a >= b ? a : b))
        ALREL_CASE(Excess, a < b ? 0.0 : a - b)
        ALREL_CASE(Less, unless_undefined(a, b, a < b))
        ALREL_CASE(LessEqual, unless_undefined(a, b, a <= b))
        ALREL_CASE(Equal, unless_undefined(a, b, a == b))
        ALREL_CASE(Precision, to_precision(a, b))
        ALREL_CASE(Round, round_to(a, b))
        ALREL_CASE(Truncate, truncate_to(a, b))
        ALREL_CASE(If, unless_undefined(a, a, a != 0 ? b : c))
    case Op::Constant:
    case Op::Input:
    case Op::Parameter:
        return;
    }
#undef ALREL_CASE
}

}  // namespace

void apply(Op op, int lanes, double *out, const double *a, const double *b, const double *c) {
    vectorized([=] { apply_to_lanes(op, lanes, out, a, b, c); });
}

const char *name(Op op) {
    switch (op) {
    case Op::Sqrt: return "sqrt";
    case Op::Exp: return "exp";
    case Op::Log: return "log";
    case Op::Log10: return "log10";
    case Op::Log1p: return "log1p";
    case Op::Expm1: return "expm1";
    case Op::Asin: return "asin";
    case Op::Acos: return "acos";
    case Op::Sinh: return "sinh";
    case Op::Cosh: return "cosh";
    case Op::Acosh: return "acosh";
    case Op::Atanh: return "atanh";
    case Op::Multiply: return "a product";
    case Op::Divide:
    case Op::Quotient: return "a division";
    case Op::Remainder: return "mod";
    case Op::Power:
    case Op::SignedPower: return "a power";
    default: return "an operation";
    }
}

}  // namespace alrel
