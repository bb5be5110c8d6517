#pragma once

#include <algorithm>
#include <atomic>
#include <future>
#include <vector>

namespace alrel {

// Runs task(0) to task(count - 1) at once, and passes on the first exception.
template <class Task> void in_parallel(int count, Task task) {
    if (count == 1) return task(0);
    std::vector<std::future<void>> others;
    for (int k = 1; k < count; ++k) others.push_back(std::async(std::launch::async | std::launch::deferred, task, k));
    task(0);
    for (std::future<void> &other : others) other.get();
}

// How many threads this much work repays.
inline int shares_for(double flops, int thread_count) {
    constexpr double flops_per_thread = 2e6;  // below this, starting one costs more than it saves
    return static_cast<int>(std::clamp<double>(flops / flops_per_thread, 1, thread_count));
}

// Runs task(0) to task(count - 1), each on the first of these threads that is free.
template <class Task> void in_turns(int thread_count, int count, Task task) {
    if (thread_count == 1) {
        for (int k = 0; k < count; ++k) task(k);
        return;
    }
    std::atomic<int> next = 0;
    in_parallel(thread_count, [&](int) {
        for (int k = next++; k < count; k = next++) task(k);
    });
}

}  // namespace alrel
