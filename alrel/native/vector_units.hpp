// Compiles a kernel for several instruction sets and picks one at run time, so wheels stay portable.
#pragma once

// clang-cl, which builds the wheels for Windows, has GCC's extensions but not its name.
#if defined(__GNUC__) || defined(__clang__)
#define ALREL_EXTENSIONS
#define ALREL_INLINED __attribute__((always_inline))  // for a lambda
#define ALREL_UNROLL _Pragma("GCC unroll 32")
#else
#define ALREL_INLINED
#define ALREL_UNROLL
#endif
#define ALREL_INLINE ALREL_INLINED inline

#include <cstdint>

#if defined(ALREL_EXTENSIONS) && defined(__x86_64__)
#include <cpuid.h>
#endif

namespace alrel {

// Asks for the entry so far ahead, which may lie outside the array.
ALREL_INLINE void prefetch([[maybe_unused]] const double *place, [[maybe_unused]] int ahead) {
#ifdef ALREL_EXTENSIONS
    __builtin_prefetch(reinterpret_cast<const void *>(reinterpret_cast<std::uintptr_t>(place) + ahead * sizeof(double)));
#endif
}

// Kernel::run<lanes>(arguments...) must be ALREL_INLINE, and so must what it calls in its loops.
#if defined(ALREL_EXTENSIONS) && defined(__x86_64__)

// The doubles in the widest register that the processor has and the system saves. __builtin_cpu_supports would need a
// runtime library that clang-cl does not link.
inline int count_lanes() {
    unsigned a, b, c, d, saved, high;
    constexpr unsigned needed = bit_OSXSAVE | bit_AVX | bit_FMA;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed || !__get_cpuid_count(7, 0, &a, &b, &c, &d)) return 2;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(high) : "c"(0));
    if ((saved & 0x06) != 0x06 || !(b & bit_AVX2)) return 2;
    return (saved & 0xe6) == 0xe6 && (b & bit_AVX512F) ? 8 : 4;
}
inline const int widest_lanes = count_lanes();

template <class Kernel, class... Arguments>
__attribute__((target("avx512f,fma"))) void run_avx512(Arguments &&...arguments) {
    Kernel::template run<8>(arguments...);
}

template <class Kernel, class... Arguments>
__attribute__((target("avx2,fma"))) void run_avx2(Arguments &&...arguments) {
    Kernel::template run<4>(arguments...);
}

// AVX-512 lowers the clock, which only long runs of arithmetic repay.
template <class Kernel, bool widest = false, class... Arguments> void run_vectorized(Arguments &&...arguments) {
    if constexpr (widest)
        if (widest_lanes == 8) return run_avx512<Kernel>(arguments...);
    if (widest_lanes >= 4) return run_avx2<Kernel>(arguments...);
    Kernel::template run<2>(arguments...);
}

// The same for a lambda, with all that it calls.
template <class Body> __attribute__((target("avx2,fma"), flatten)) void with_avx2(const Body &body) { body(); }

template <class Body> void vectorized(const Body &body) {
    if (widest_lanes >= 4) return with_avx2(body);
    body();
}

#else

constexpr int widest_lanes = 2;

template <class Body> void vectorized(const Body &body) { body(); }

template <class Kernel, bool widest = false, class... Arguments> void run_vectorized(Arguments &&...arguments) {
    Kernel::template run<2>(arguments...);
}

#endif

}  // namespace alrel
