// Lets go of the GIL while a kernel runs, and heeds Ctrl-C meanwhile.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <exception>
#include <thread>

namespace mzkern::bindings {

// That is safe because a kernel sees only views of arrays which the calling frame keeps alive.
class WithoutGil {
 public:
  WithoutGil() : state_(PyEval_SaveThread()) {}
  WithoutGil(const WithoutGil&) = delete;
  ~WithoutGil() { take_gil(); }

  // Runs Python's signal handlers, and throws what they raise.
  void check_signals() {
    take_gil();
    std::exception_ptr raised;
    if (PyErr_CheckSignals() != 0) raised = std::make_exception_ptr(pybind11::error_already_set());
    state_ = PyEval_SaveThread();
    if (raised) std::rethrow_exception(raised);
  }

 private:
  // While Python exits, it ends a daemon thread that wants the GIL by unwinding its stack, which
  // would abort the process. That thread sleeps here instead, as it does from Python 3.14 on.
  [[gnu::noinline]] void take_gil() {
    struct SleepIfEnded {
      bool has_gil = false;
      ~SleepIfEnded() {
        while (!has_gil) std::this_thread::sleep_for(std::chrono::hours(1));
      }
    } guard;
    PyEval_RestoreThread(state_);
    guard.has_gil = true;
  }

  PyThreadState* state_;
};

}  // namespace mzkern::bindings
