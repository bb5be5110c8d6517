// What is proved of a function on its domain, and what follows for the functions that are made of it.
// The rules take the result's domain to be convex. The caller must see to that.
#pragma once

#include <limits>
#include <optional>

namespace alrel::convexity {

// Numbers that differ by this share count as equal, since the model's own data are rounded.
constexpr double rounding = 8 * std::numeric_limits<double>::epsilon();

struct Curvature {
    bool is_convex = false, is_concave = false;
    int sign = 0;  // 1 if the function is never negative, and -1 if it is never positive

    // The rest needs a sign, and is about the magnitude |f|. With an infinite exponent, it is about log |f|.
    bool is_nonzero = false;
    bool has_convex_support = false;         // the set where it is not zero
    double convex_exponent = 0;              // unless it is 0, |f| = u^exponent for a convex u >= 0, as in a norm's sum
    std::optional<double> concave_exponent;  // |f| = v^exponent for a concave v >= 0, as in a geometric mean's product
    std::optional<double> inverse_exponent;  // |f| = v^-exponent for such a v, so that log |f| is convex

    bool is_affine() const { return is_convex && is_concave; }
    // Whether this multiple of it is convex.
    bool is_convex_times(double factor) const { return factor > 0 ? is_convex : is_concave; }
};

constexpr Curvature convex{true, false, 0, false, false, 0, {}, {}};
constexpr Curvature affine{true, true, 0, false, false, 0, {}, {}};

// With all that its facts imply.
Curvature completed(Curvature f);

Curvature constant(double value);
Curvature scaled(Curvature f, double factor);  // which is not zero
Curvature sum(const Curvature &f, const Curvature &g);
Curvature product(const Curvature &f, const Curvature &g);
Curvature maximum(const Curvature &f, const Curvature &g);
Curvature magnitude(const Curvature &f);
Curvature power(const Curvature &f, double exponent);
Curvature exponential(const Curvature &f);
Curvature logarithm(const Curvature &f);
// Of h(f) for an increasing h, which is convex over f's range if `bend` is positive, and concave if that is negative.
Curvature increasing(const Curvature &f, int bend);

// Whether the set is convex on which the logarithm, or the power, is defined.
bool has_convex_logarithm_domain(const Curvature &f);
bool has_convex_power_domain(const Curvature &f, double exponent);

}  // namespace alrel::convexity
