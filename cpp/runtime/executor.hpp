// Runs the tasks of one kernel call on several threads, and stops them on request.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <thread>

#include "runtime/matrix.hpp"

namespace mzkern {

class Executor {
 public:
  using Task = std::function<void(Index task, int worker)>;

  // `poll` runs now and then on the constructing thread, and throws to stop the call.
  explicit Executor(int threads, std::function<void()> poll = {});

  // How many workers parallel_for uses for that many tasks: the count of scratch buffers to hold.
  int workers_for(Index tasks) const;

  // Runs run(task, worker) for each task below `tasks`, and rethrows the first exception.
  // Any worker may get any task. For results that do not depend on the thread count, cut the work
  // by its size alone, and add up partial results in the order of the tasks.
  void parallel_for(Index tasks, const Task& run);

  // Throws if the call is to stop. Runs between tasks; a task that may take longer than a tenth
  // of a second calls it too. It costs a clock read.
  void checkpoint();

 private:
  using Clock = std::chrono::steady_clock;

  const int threads_;
  const std::function<void()> poll_;
  const std::thread::id owner_ = std::this_thread::get_id();
  Clock::time_point next_poll_;
  std::atomic<bool> stopping_{false};
};

}  // namespace mzkern
