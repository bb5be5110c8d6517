// Kernels for fronts of a few rows, of which a sparse model has tens of thousands. Loops of so few turns cost far
// more than their arithmetic, so each size has code of its own, which the compiler unrolls.
#pragma once

#include <array>
#include <cmath>
#include <utility>

#include "front.hpp"
#include "../vector_units.hpp"

namespace alrel::small {

constexpr int most_rows = most_small_rows;

// A lower triangle is packed by columns.
constexpr int triangle(int size) { return size * (size + 1) / 2; }
constexpr int place(int size, int row, int column) { return triangle(size) - triangle(size - column) + row - column; }

template <template <int> class Kernel, int... sizes> constexpr auto table(std::integer_sequence<int, sizes...>) {
    return std::array{&Kernel<sizes + 1>::run...};
}
template <template <int> class Kernel> constexpr auto by_size = table<Kernel>(std::make_integer_sequence<int, most_rows>());

// Takes the first diagonal entry as a pivot, if it passes the test of `eliminate`. The Schur complement then starts
// at packed + size.
template <int size> struct Pivot {
    static bool run(double *__restrict packed, double threshold, double *__restrict lower, InversePivot &pivot) {
        double others = 0;
        ALREL_UNROLL
        for (int i = 1; i < size; ++i) others = others > std::fabs(packed[i]) ? others : std::fabs(packed[i]);
        const double diagonal = std::fabs(packed[0]), inverse = 1 / packed[0];
        if (!(diagonal > 1e-300 && diagonal >= threshold * others)) return false;
        ALREL_UNROLL
        for (int j = 1; j < size; ++j) {
            const double factor = lower[j - 1] = packed[j] * inverse;
            ALREL_UNROLL
            for (int i = j; i < size; ++i) packed[place(size, i, j)] -= factor * packed[i];
        }
        pivot = {inverse, 0};
        return true;
    }
};

// Likewise for the first two as a block. Their entry of L is zero.
template <int size> struct PivotPair {
    static bool run(double *__restrict packed, double threshold, double *__restrict lower, InversePivot *pivots) {
        const double *first = packed, *second = packed + size - 1;
        double in_first = 0, in_second = 0;
        for (int i = 2; i < size; ++i) in_first = std::max(in_first, std::fabs(first[i])), in_second = std::max(in_second, std::fabs(second[i]));
        if (size < 2 || !is_stable_pair(first[0], first[1], second[1], threshold * in_first, threshold * in_second)) return false;
        invert_pair(first[0], first[1], second[1], pivots);
        const double p = pivots[0].diagonal, q = pivots[0].coupling, r = pivots[1].diagonal;
        lower[0] = 0;
        ALREL_UNROLL
        for (int j = 2; j < size; ++j) {
            const double by_first = lower[j - 1] = p * first[j] + q * second[j], by_second = lower[size + j - 3] = q * first[j] + r * second[j];
            for (int i = j; i < size; ++i) packed[place(size, i, j)] -= by_first * first[i] + by_second * second[i];
        }
        return true;
    }
};

// In these two, `lower` is packed without its diagonal.
template <int size> struct Forward {
    static void run(const int *indices, int eliminated, const double *lower, double *x) {
        double v[size];
        ALREL_UNROLL
        for (int i = 0; i < size; ++i) v[i] = x[indices[i]];
        ALREL_UNROLL
        for (int k = 0; k < size - 1; ++k) {
            if (k >= eliminated) break;
            ALREL_UNROLL
            for (int i = k + 1; i < size; ++i) v[i] -= lower[place(size - 1, i - 1, k)] * v[k];
        }
        ALREL_UNROLL
        for (int i = 1; i < size; ++i) x[indices[i]] = v[i];
    }
};

template <int size> struct Backward {
    static void run(const int *indices, int eliminated, const double *lower, double *x) {
        double v[size];
        ALREL_UNROLL
        for (int i = 0; i < size; ++i) v[i] = x[indices[i]];
        ALREL_UNROLL
        for (int k = size - 2; k >= 0; --k) {
            if (k >= eliminated) continue;
            ALREL_UNROLL
            for (int i = size - 1; i > k; --i) v[k] -= lower[place(size - 1, i - 1, k)] * v[i];
            x[indices[k]] = v[k];
        }
    }
};

}  // namespace alrel::small
