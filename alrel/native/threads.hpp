#pragma once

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

}  // namespace alrel
