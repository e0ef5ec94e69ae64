// The helper threads of one calling thread.
#pragma once

#include <chrono>
#include <functional>
#include <memory>

namespace mzkern {

// Helpers stay for a moment after a job, since a fit gives them the next within a millisecond and
// a new thread takes about as long to reach another core. No two calling threads share a helper,
// and a thread's helpers leave before it forks.
class Crew {
 public:
  using Job = std::function<void(int helper)>;
  class Room;

  // Offers job(1) to job(places), none of which may throw. Any may go untaken: if the other cores
  // are busy, or the system gives no more threads, the caller does not wait for them.
  Crew(int places, const Job& job);
  Crew(const Crew&) = delete;

  // Only once finishes_within has returned true.
  ~Crew();

  // Withdraws the places that are still open, and waits for the jobs that were taken.
  bool finishes_within(std::chrono::milliseconds patience);

 private:
  std::shared_ptr<Room> room_;
  int taken_;
};

}  // namespace mzkern
