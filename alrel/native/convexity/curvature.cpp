#include "curvature.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "../loops.hpp"

namespace alrel::convexity {
namespace {

bool is_whole(double exponent) { return std::fmod(exponent, 1) == 0; }
bool is_even(double exponent) { return std::fmod(exponent, 2) == 0; }

// On the part of its domain where it is not negative.
Curvature where_nonnegative(const Curvature &f) {
    if (f.sign > 0) return f;
    Curvature part;
    part.is_convex = f.is_convex;
    part.is_concave = f.is_concave;
    part.sign = 1;
    return completed(part);
}

Curvature reciprocal(const Curvature &f) {
    Curvature result;
    if (!f.sign) return result;
    result.sign = f.sign;
    result.is_nonzero = true;
    result.concave_exponent = f.inverse_exponent;
    result.inverse_exponent = f.concave_exponent;
    return completed(result);
}

// Of a function that is not negative, to a positive exponent.
Curvature raised(const Curvature &f, double exponent) {
    Curvature result = f;
    result.is_convex = false;
    result.is_concave = false;
    result.convex_exponent *= exponent;
    if (result.concave_exponent) *result.concave_exponent *= exponent;
    if (result.inverse_exponent) *result.inverse_exponent *= exponent;
    return completed(result);
}

// u^a / v^b is the (a - b)th power of a convex function, as is x^2 / y.
double convex_exponent_of_quotient(const Curvature &numerator, const Curvature &inverse) {
    if (!inverse.inverse_exponent || *inverse.inverse_exponent >= numerator.convex_exponent) return 0;
    return numerator.convex_exponent - *inverse.inverse_exponent;
}

}  // namespace

Curvature completed(Curvature f) {
    if (!f.sign) return f;
    bool &has_convex_magnitude = f.sign > 0 ? f.is_convex : f.is_concave;
    bool &has_concave_magnitude = f.sign > 0 ? f.is_concave : f.is_convex;
    if (f.inverse_exponent) {
        f.convex_exponent = infinity;
        f.is_nonzero = true;
    }
    if (has_convex_magnitude) f.convex_exponent = std::max(f.convex_exponent, 1.0);
    if (has_concave_magnitude) f.concave_exponent = std::min(f.concave_exponent.value_or(1), 1.0);
    if (f.convex_exponent >= 1 - rounding) has_convex_magnitude = true;
    if (f.concave_exponent && *f.concave_exponent <= 1 + rounding) has_concave_magnitude = true;
    if (f.is_nonzero || f.concave_exponent) f.has_convex_support = true;
    return f;
}

Curvature constant(double value) {
    Curvature result = affine;
    result.sign = value < 0 ? -1 : 1;
    if (value != 0) {
        result.concave_exponent = 0.0;
        result.inverse_exponent = 0.0;
    }
    return completed(result);
}

Curvature scaled(Curvature f, double factor) {
    if (factor > 0) return f;
    std::swap(f.is_convex, f.is_concave);
    f.sign = -f.sign;
    return f;
}

// By Minkowski's inequality, the pth root of a sum of pth powers is convex for p >= 1, and concave for p < 0.
Curvature sum(const Curvature &f, const Curvature &g) {
    Curvature result;
    result.is_convex = f.is_convex && g.is_convex;
    result.is_concave = f.is_concave && g.is_concave;
    if (!f.sign || f.sign != g.sign) return result;
    result.sign = f.sign;
    result.is_nonzero = f.is_nonzero || g.is_nonzero;
    if (const double least = std::min(f.convex_exponent, g.convex_exponent); least >= 1) result.convex_exponent = least;
    if (f.inverse_exponent && g.inverse_exponent) result.inverse_exponent = std::max(*f.inverse_exponent, *g.inverse_exponent);
    return completed(result);
}

Curvature product(const Curvature &f, const Curvature &g) {
    Curvature result;
    if (!f.sign || !g.sign) return result;
    result.sign = f.sign * g.sign;
    result.is_nonzero = f.is_nonzero && g.is_nonzero;
    result.has_convex_support = f.has_convex_support && g.has_convex_support;
    result.convex_exponent = std::max(convex_exponent_of_quotient(f, g), convex_exponent_of_quotient(g, f));
    if (f.concave_exponent && g.concave_exponent) result.concave_exponent = *f.concave_exponent + *g.concave_exponent;
    if (f.inverse_exponent && g.inverse_exponent) result.inverse_exponent = *f.inverse_exponent + *g.inverse_exponent;
    return completed(result);
}

Curvature maximum(const Curvature &f, const Curvature &g) {
    Curvature result;
    result.is_convex = f.is_convex && g.is_convex;
    if (f.sign > 0 || g.sign > 0) {
        result.sign = 1;
        result.is_nonzero = (f.sign > 0 && f.is_nonzero) || (g.sign > 0 && g.is_nonzero);
    }
    if (f.sign > 0 && g.sign > 0) {
        result.convex_exponent = std::min(f.convex_exponent, g.convex_exponent);
        if (f.inverse_exponent && g.inverse_exponent) result.inverse_exponent = std::max(*f.inverse_exponent, *g.inverse_exponent);
    }
    if (f.sign < 0 && g.sign < 0) {
        result.sign = -1;
        result.is_nonzero = f.is_nonzero && g.is_nonzero;
        if (f.concave_exponent && g.concave_exponent) result.concave_exponent = std::max(*f.concave_exponent, *g.concave_exponent);
    }
    return completed(result);
}

Curvature magnitude(const Curvature &f) {
    if (f.sign) return scaled(f, f.sign);
    Curvature result;
    result.is_convex = f.is_affine();
    result.sign = 1;
    return completed(result);
}

Curvature power(const Curvature &f, double exponent) {
    if (exponent == 0) return constant(1);
    if (exponent == 1) return f;
    const bool is_odd = is_whole(exponent) && !is_even(exponent);
    if (is_odd && !f.sign) return {};
    const Curvature base = is_whole(exponent) ? magnitude(f) : where_nonnegative(f);
    const Curvature result = exponent > 0 ? raised(base, exponent) : raised(reciprocal(base), -exponent);
    return is_odd ? scaled(result, f.sign) : result;
}

Curvature exponential(const Curvature &f) {
    Curvature result;
    result.sign = 1;
    result.is_nonzero = true;
    if (f.is_convex) result.inverse_exponent = infinity;
    if (f.is_concave) result.concave_exponent = infinity;
    return completed(result);
}

Curvature logarithm(const Curvature &f) {
    const Curvature argument = where_nonnegative(f);
    Curvature result;
    result.is_convex = argument.inverse_exponent.has_value();
    result.is_concave = argument.concave_exponent.has_value();
    return result;
}

Curvature increasing(const Curvature &f, int bend) {
    Curvature result;
    result.is_convex = bend > 0 && f.is_convex;
    result.is_concave = bend < 0 && f.is_concave;
    return result;
}

bool has_convex_logarithm_domain(const Curvature &f) { return f.is_concave || (f.sign > 0 && f.has_convex_support); }

bool has_convex_power_domain(const Curvature &f, double exponent) {
    if (is_whole(exponent)) return exponent >= 0 || f.has_convex_support;
    return exponent > 0 ? f.is_concave || f.sign > 0 : has_convex_logarithm_domain(f);
}

}  // namespace alrel::convexity
