#include "runtime/executor.hpp"

#include <algorithm>
#include <exception>
#include <mutex>
#include <utility>

#include "runtime/crew.hpp"

namespace mzkern {
namespace {

// Polling takes the GIL, which can cost 5 ms when another Python thread is busy.
constexpr std::chrono::milliseconds kPollInterval{100};

// Unwinds a task after another has failed; that failure is the one reported.
struct Stopped {};

}  // namespace

Executor::Executor(int threads, std::function<void()> poll)
    : threads_(std::max(threads, 1)),
      poll_(std::move(poll)),
      next_poll_(Clock::now() + kPollInterval) {}

int Executor::workers_for(Index tasks) const {
  return static_cast<int>(std::clamp<Index>(tasks, 1, threads_));
}

void Executor::checkpoint() {
  if (stopping_.load(std::memory_order_acquire)) throw Stopped{};
  if (!poll_ || std::this_thread::get_id() != owner_ || Clock::now() < next_poll_) return;
  poll_();
  next_poll_ = Clock::now() + kPollInterval;
}

void Executor::parallel_for(Index tasks, const Task& run) {
  std::atomic<Index> next_task{0};
  std::mutex mutex;
  std::exception_ptr failure;

  const auto noting_failure = [&](const auto& action) {
    try {
      action();
    } catch (...) {
      const std::lock_guard lock(mutex);
      if (!failure) failure = std::current_exception();
      stopping_.store(true, std::memory_order_release);
    }
  };
  const auto work = [&](int worker) {
    noting_failure([&] {
      for (Index task; (task = next_task.fetch_add(1, std::memory_order_relaxed)) < tasks;) {
        checkpoint();
        run(task, worker);
      }
    });
  };

  if (const int helpers = workers_for(tasks) - 1; helpers == 0) {
    work(0);
  } else {
    const Crew::Job job = work;
    Crew crew(helpers, job);
    work(0);
    while (!crew.finishes_within(kPollInterval)) noting_failure([&] { checkpoint(); });
  }

  if (failure) {
    stopping_.store(false, std::memory_order_relaxed);
    std::rethrow_exception(failure);
  }
}

}  // namespace mzkern
