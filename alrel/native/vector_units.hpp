// Compiles a kernel for several instruction sets and picks one at run time, so wheels stay portable.
#pragma once

#if defined(__GNUC__)
#define ALREL_INLINE __attribute__((always_inline)) inline
#else
#define ALREL_INLINE inline
#endif

namespace alrel {

// Kernel::run<lanes>(arguments...) must be ALREL_INLINE, and so must what it calls in its loops.
#if defined(__GNUC__) && defined(__x86_64__)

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
        if (__builtin_cpu_supports("avx512f")) return run_avx512<Kernel>(arguments...);
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return run_avx2<Kernel>(arguments...);
    Kernel::template run<2>(arguments...);
}

// The same for a lambda, with all that it calls.
template <class Body> __attribute__((target("avx2,fma"), flatten)) void with_avx2(const Body &body) { body(); }

template <class Body> void vectorized(const Body &body) {
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return with_avx2(body);
    body();
}

#else

template <class Body> void vectorized(const Body &body) { body(); }

template <class Kernel, bool widest = false, class... Arguments> void run_vectorized(Arguments &&...arguments) {
    Kernel::template run<2>(arguments...);
}

#endif

}  // namespace alrel
