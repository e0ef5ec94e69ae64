// Scans XML that comes in pieces. No tree is built, and no entity is declared, expanded or fetched.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace mzkern::io {

struct Attribute {
  std::string_view name, value;  // the value as it is spelled; see append_unescaped
};

// Tags come without their namespace prefix. Views last until the call returns.
class XmlHandler {
 public:
  virtual ~XmlHandler() = default;
  // Returns where the element's own text is to be appended, or null if it is not wanted.
  virtual std::string* start(std::string_view tag, std::span<const Attribute> attributes) = 0;
  virtual void end(std::string_view tag) = 0;
};

// Resolves character references and the five entities of XML itself. Throws at any other.
void append_unescaped(std::string_view text, std::string& out);

// Every fault throws std::invalid_argument, after which the scanner must not be fed again.
class XmlScanner {
 public:
  explicit XmlScanner(XmlHandler& handler) : handler_(handler) {}

  // The encoding must be a superset of ASCII.
  void feed(std::string_view piece);
  // Whether the root element has ended, with nothing unfinished after it.
  bool is_complete() const { return has_root_ && open_.empty() && unfinished_.empty(); }
  // Bytes before the markup or text that is being read.
  std::int64_t position() const { return position_; }

 private:
  // Each returns where the next item starts, or null if this one does not end before `end`.
  const char* scan_text(const char* next, const char* end);
  const char* scan_markup(const char* next, const char* end);
  const char* scan_start_tag(const char* next, const char* end);
  const char* scan_end_tag(const char* next, const char* end);
  const char* scan_declaration(std::string_view rest);

  XmlHandler& handler_;
  std::string unfinished_;
  std::string names_;              // of the open elements, end to end
  std::vector<std::size_t> open_;  // where each starts in names_
  std::vector<Attribute> attributes_;
  std::string* text_ = nullptr;
  std::int64_t position_ = 0;
  bool has_root_ = false;
};

}  // namespace mzkern::io
