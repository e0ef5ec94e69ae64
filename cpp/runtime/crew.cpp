#include "runtime/crew.hpp"

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <thread>
#include <utility>

#if !defined(_WIN32)
#include <pthread.h>
#endif

namespace mzkern {
namespace {

// Spans the Python between two passes of a fit. Waking a core that has gone to sleep costs more.
constexpr std::chrono::microseconds kSpin{1000};
// After this a helper ends, so a process that is not computing holds no threads of ours.
constexpr std::chrono::milliseconds kLinger{100};

template <class Condition>
bool holds_within_spin(Condition&& holds) {
  const auto end = std::chrono::steady_clock::now() + kSpin;
  while (!holds()) {
    if (std::chrono::steady_clock::now() > end) return false;
    std::this_thread::yield();
  }
  return true;
}

}  // namespace

// Where helpers wait for work. Each keeps it alive, so none need be joined: on Windows that would
// deadlock in the destructor of a thread_local.
class Crew::Room : public std::enable_shared_from_this<Room> {
 public:
  void offer(int places, const Job& job) {
    const std::lock_guard lock(mutex_);
    job_ = &job;
    finished_ = 0;
    open_places_ = places;
    for (int place = 0; place < places; ++place) offered_.notify_one();
    try {
      for (; helpers_ < places; ++helpers_) std::thread(&Room::serve, shared_from_this()).detach();
    } catch (const std::exception&) {
      // The system gives no more threads; those that there are do all the work.
    }
  }

  // Returns how many places were still open.
  int withdraw() { return open_places_.exchange(0); }

  bool finish_within(int jobs, std::chrono::milliseconds patience) {
    const auto all_finished = [&] { return finished_ == jobs; };
    if (holds_within_spin(all_finished)) return true;
    std::unique_lock lock(mutex_);
    return progressed_.wait_for(lock, patience, all_finished);
  }

  // Sends the helpers away for good, and waits until they have left.
  void close() {
    std::unique_lock lock(mutex_);
    is_closed_ = true;
    offered_.notify_all();
    // The wait without a time limit would need the libstdc++ of GCC 12 at run time.
    while (helpers_ > 0) progressed_.wait_for(lock, kLinger);
  }

 private:
  void serve() {
    while (wait_for_offer()) {
      int place = open_places_;
      if (place == 0 || !open_places_.compare_exchange_strong(place, place - 1)) continue;
      (*job_)(place);
      ++finished_;
      const std::lock_guard lock(mutex_);
      progressed_.notify_one();
    }
  }

  // Returns false if the helper is to end.
  bool wait_for_offer() {
    const auto has_news = [&] { return open_places_ > 0 || is_closed_; };
    if (holds_within_spin(has_news) && !is_closed_) return true;
    std::unique_lock lock(mutex_);
    if (offered_.wait_for(lock, kLinger, has_news) && !is_closed_) return true;
    --helpers_;
    progressed_.notify_one();
    return false;
  }

  std::mutex mutex_;
  std::condition_variable offered_, progressed_;
  const Job* job_ = nullptr;
  int helpers_ = 0;
  std::atomic<int> open_places_{0}, finished_{0};
  std::atomic<bool> is_closed_{false};
};

namespace {

// Empty while it is in use, so a kernel that a signal handler calls gets a room of its own.
thread_local std::shared_ptr<Crew::Room> idle_room;

std::shared_ptr<Crew::Room> take_room() {
#if !defined(_WIN32)
  // A child has only the thread that forked, so no other thread's room can be reached there.
  [[maybe_unused]] static const int registered = pthread_atfork(
      [] {
        if (idle_room) std::exchange(idle_room, nullptr)->close();
      },
      nullptr, nullptr);
#endif
  return idle_room ? std::move(idle_room) : std::make_shared<Crew::Room>();
}

}  // namespace

Crew::Crew(int places, const Job& job) : room_(take_room()), taken_(places) {
  room_->offer(places, job);
}

Crew::~Crew() { idle_room = std::move(room_); }

bool Crew::finishes_within(std::chrono::milliseconds patience) {
  taken_ -= room_->withdraw();
  return room_->finish_within(taken_, patience);
}

}  // namespace mzkern
