// Lets the caller end a long computation, by an exception from a check that it has supplied.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <stdexcept>
#include <thread>

namespace alrel {

class Watch {
public:
    explicit Watch(std::function<void()> check) : check_(std::move(check)) {}

    // Any thread may call this. Only the one that made the watch runs the check, and the others follow it out.
    void poll() {
        if (!check_) return;
        if (std::this_thread::get_id() != owner_) {
            if (is_stopped_) throw std::runtime_error("stopped");
        } else if (const Clock::time_point now = Clock::now(); now - last_ >= period) {
            last_ = now;
            try {
                check_();
            } catch (...) {
                is_stopped_ = true;
                throw;
            }
        }
    }

private:
    using Clock = std::chrono::steady_clock;
    static constexpr std::chrono::milliseconds period{50};

    const std::function<void()> check_;
    const std::thread::id owner_ = std::this_thread::get_id();
    Clock::time_point last_ = Clock::now();
    std::atomic<bool> is_stopped_ = false;
};

}  // namespace alrel
