// The loops that several kernels share. Call them within `vectorized`.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>

#include "vector_units.hpp"

namespace alrel {

constexpr double infinity = std::numeric_limits<double>::infinity();

// The largest |term(i)|, or NaN if one is. Without their signs, doubles compare as their bits do, and a NaN is above all.
template <class Term> ALREL_INLINE double largest_of(std::size_t count, Term term) {
    std::int64_t most = 0;
    for (std::size_t i = 0; i < count; ++i) {
        const double value = term(i);
        std::int64_t bits;
        std::memcpy(&bits, &value, sizeof bits);
        most = std::max(most, bits & std::numeric_limits<std::int64_t>::max());
    }
    double result;
    std::memcpy(&result, &most, sizeof result);
    return result;
}

template <class Term> ALREL_INLINE double sum_of(std::size_t count, Term term) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (std::size_t i = 0; i < count; ++i) sum += term(i);
    return sum;
}

ALREL_INLINE double largest(const double *a, std::size_t count) {
    return largest_of(count, [=](std::size_t i) { return a[i]; });
}

ALREL_INLINE double dot(const double *a, const double *b, std::size_t count) {
    return sum_of(count, [=](std::size_t i) { return a[i] * b[i]; });
}

// These return their first argument if any is NaN.
ALREL_INLINE double at_least(double value, double floor) { return value < floor ? floor : value; }
ALREL_INLINE double at_most(double value, double ceiling) { return value > ceiling ? ceiling : value; }
ALREL_INLINE double clipped(double value, double lower, double upper) { return at_most(at_least(value, lower), upper); }

// What must be added to a value to bring it within its limits.
ALREL_INLINE double shift(double value, double lower, double upper) { return clipped(value, lower, upper) - value; }

// From a value to its lower bound if its residual is positive, else to its upper; less its noise; and at least 0.
ALREL_INLINE double bound_distance(double residual, double value, double lower, double upper, double noise) {
    return lower == upper ? 0.0 : at_least((residual > 0 ? value - lower : upper - value) - noise, 0.0);
}

}  // namespace alrel
