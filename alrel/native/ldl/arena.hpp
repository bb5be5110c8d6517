// A stack that grows without initializing, and keeps its memory from one factorization to the next.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace alrel {

// With small pages, the first touch of the factors takes as long as their arithmetic. NumPy gives the same advice.
inline void prefer_huge_pages([[maybe_unused]] void *start, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
    const std::uintptr_t address = reinterpret_cast<std::uintptr_t>(start), into_page = address % 4096;
    if (bytes >= std::size_t{4} << 20) madvise(reinterpret_cast<void *>(address - into_page), bytes + into_page, MADV_HUGEPAGE);
#endif
}

template <class T> class Arena {
public:
    std::size_t size = 0;

    T *at(std::size_t offset) const { return data_.get() + offset; }
    // A large block is remapped by realloc, where a copy would double the memory for a moment.
    T *reserve(std::size_t capacity) {
        if (capacity > capacity_) grow(std::max(capacity, capacity_ + capacity_ / 2));
        return at(0);
    }
    T *push(std::size_t count) {
        reserve(size + count);
        return at((size += count) - count);
    }

private:
    void grow(std::size_t capacity) {
        void *larger = std::realloc(data_.get(), capacity * sizeof(T));
        if (!larger) throw std::bad_alloc();
        prefer_huge_pages(larger, capacity * sizeof(T));
        data_.release();
        data_.reset(static_cast<T *>(larger)), capacity_ = capacity;
    }

    struct Free {
        void operator()(T *data) const { std::free(data); }
    };
    std::unique_ptr<T, Free> data_;
    std::size_t capacity_ = 0;
};

}  // namespace alrel
