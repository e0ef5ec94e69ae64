#include "io/xml.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cstring>
#include <stdexcept>
#include <utility>

namespace mzkern::io {
namespace {

constexpr std::size_t kLongestTag = 8 << 20;  // an unfinished one is scanned anew with every piece
constexpr std::size_t kDeepest = 100;
constexpr std::size_t kLongestReference = 12;

[[noreturn]] void damaged(const std::string& cause) {
  throw std::invalid_argument("the XML is damaged (" + cause + ")");
}

constexpr auto kIsNameCharacter = [] {
  std::array<bool, 256> table{};
  for (int c = 0; c < 256; ++c) {
    table[c] = c >= 128 || ((c | 32) >= 'a' && (c | 32) <= 'z') || (c >= '0' && c <= ':') ||
               c == '_' || c == '-' || c == '.';
  }
  return table;
}();

bool is_space(char c) { return c == ' ' || c == '\n' || c == '\t' || c == '\r'; }
bool is_control(char c) { return static_cast<unsigned char>(c) < ' ' && !is_space(c); }

const char* skip_spaces(const char* next, const char* end) {
  while (next != end && is_space(*next)) ++next;
  return next;
}

const char* skip_name(const char* next, const char* end) {
  while (next != end && kIsNameCharacter[static_cast<unsigned char>(*next)]) ++next;
  return next;
}

const char* find(const char* next, const char* end, char wanted) {
  const void* found = std::memchr(next, wanted, end - next);
  return found ? static_cast<const char*>(found) : end;
}

// The next quote, '<' or byte below a space. Values are short, so eight bytes a step are enough.
const char* find_value_stop(const char* next, const char* end, char quote) {
  static_assert(std::endian::native == std::endian::little);
  constexpr std::uint64_t kOnes = 0x0101010101010101;
  const auto below = [](std::uint64_t word, int limit) { return (word - kOnes * limit) & ~word; };
  for (std::uint64_t word; end - next >= 8; next += 8) {
    std::memcpy(&word, next, 8);
    const std::uint64_t stops =
        below(word ^ kOnes * quote, 1) | below(word ^ kOnes * '<', 1) | below(word, ' ');
    if (stops & kOnes << 7) return next + std::countr_zero(stops & kOnes << 7) / 8;
  }
  while (next != end && *next != quote && *next != '<' && !is_control(*next)) ++next;
  return next;
}

std::string_view without_prefix(std::string_view name) {
  return name.find(':') == name.npos ? name : name.substr(name.rfind(':') + 1);  // find is faster
}

char character_named(std::string_view name) {
  using Entity = std::pair<std::string_view, char>;
  constexpr Entity kEntities[] = {
      {"amp", '&'}, {"lt", '<'}, {"gt", '>'}, {"quot", '"'}, {"apos", '\''}};
  for (const auto& [known, character] : kEntities) {
    if (name == known) return character;
  }
  if (!name.starts_with('#')) damaged("undefined entity");
  const bool is_hexadecimal = name.starts_with("#x");
  const char* const end = name.data() + name.size();
  unsigned code = 0;
  const auto read =
      std::from_chars(name.data() + 1 + is_hexadecimal, end, code, is_hexadecimal ? 16 : 10);
  const char character = code < 128 ? static_cast<char>(code) : '_';  // only ASCII matters here
  if (read.ec != std::errc{} || read.ptr != end || is_control(character)) {
    damaged("bad character reference");
  }
  return character;
}

}  // namespace

void append_unescaped(std::string_view text, std::string& out) {
  for (std::size_t start; (start = text.find('&')) != text.npos;) {
    const std::size_t length = text.substr(start, kLongestReference).find(';');
    if (length == text.npos) damaged("a stray &");
    out.append(text.substr(0, start)) += character_named(text.substr(start + 1, length - 1));
    text.remove_prefix(start + length + 1);
  }
  out.append(text);
}

void XmlScanner::feed(std::string_view piece) {
  const bool is_joined = !unfinished_.empty();
  if (is_joined) piece = unfinished_.append(piece);
  const char *next = piece.data(), *const end = next + piece.size();
  while (next != end) {
    const char* const after = *next == '<' ? scan_markup(next, end) : scan_text(next, end);
    if (!after) break;
    position_ += after - next;
    next = after;
  }
  if (is_joined) {
    unfinished_.erase(0, next - piece.data());
  } else {
    unfinished_.assign(next, end);
  }
  if (unfinished_.size() > kLongestTag) {
    throw std::invalid_argument("an XML tag or comment does not end");
  }
}

const char* XmlScanner::scan_text(const char* next, const char* end) {
  if (!text_) {
    next = skip_spaces(next, end);
    if (next == end || *next == '<') return next;
    if (open_.empty()) damaged("text outside the root element");
    const char* const stop = find(next, end, '<');
    // A block of zeros, as a crash leaves, must not swallow spectra unnoticed.
    if (std::any_of(next, stop, is_control)) damaged("binary data");
    return stop;
  }
  const char* stop = find(next, end, '<');
  if (stop == end) {  // a reference may go on in the next piece
    const char* const tail = end - std::min<std::size_t>(end - next, kLongestReference);
    const std::string_view last(tail, end);
    const std::size_t mark = last.find_last_of("&;");
    if (mark != last.npos && last[mark] == '&') stop = tail + mark;
    if (stop == next) return nullptr;
  }
  append_unescaped({next, stop}, *text_);
  return stop;
}

const char* XmlScanner::scan_markup(const char* next, const char* end) {
  if (end - next < 2) return nullptr;
  if (next[1] == '/') return scan_end_tag(next + 2, end);
  if (next[1] == '!' || next[1] == '?') return scan_declaration({next, end});
  return scan_start_tag(next + 1, end);
}

const char* XmlScanner::scan_start_tag(const char* next, const char* end) {
  const std::string_view name(next, skip_name(next, end));
  if (name.empty()) damaged("a tag has no name");
  next += name.size();
  attributes_.clear();
  while ((next = skip_spaces(next, end)) != end && *next != '>' && *next != '/') {
    const std::string_view key(next, skip_name(next, end));
    if ((next = skip_spaces(next + key.size(), end)) == end) return nullptr;
    if (key.empty() || *next != '=') damaged("a malformed attribute");
    if ((next = skip_spaces(next + 1, end)) == end) return nullptr;
    const char quote = *next, *const value = next + 1;
    if (quote != '"' && quote != '\'') damaged("a value without quotes");
    do {
      if ((next = find_value_stop(next + 1, end, quote)) == end) return nullptr;
    } while (is_space(*next));
    if (*next != quote) damaged("a value does not end");
    attributes_.push_back({key, {value, next++}});
  }
  const bool is_empty = next != end && *next == '/';
  if ((next += is_empty) == end) return nullptr;
  if (*next != '>') damaged("a malformed tag");
  if (open_.empty() && std::exchange(has_root_, true)) damaged("a second root element");
  if (open_.size() == kDeepest) throw std::invalid_argument("the XML is nested more than 100 deep");

  const std::string_view tag = without_prefix(name);
  text_ = handler_.start(tag, attributes_);
  if (is_empty) {
    text_ = nullptr;
    handler_.end(tag);
  } else {
    open_.push_back(names_.size());
    names_.append(name);
  }
  return next + 1;
}

const char* XmlScanner::scan_end_tag(const char* next, const char* end) {
  const std::string_view name(next, skip_name(next, end));
  if ((next = skip_spaces(next + name.size(), end)) == end) return nullptr;
  if (*next != '>') damaged("a malformed tag");
  if (open_.empty() || name != std::string_view(names_).substr(open_.back())) {
    damaged("mismatched tag");
  }
  names_.resize(open_.back());
  open_.pop_back();
  text_ = nullptr;
  handler_.end(without_prefix(name));
  return next + 1;
}

const char* XmlScanner::scan_declaration(std::string_view rest) {
  const auto past = [&](std::string_view closing, std::size_t from) -> const char* {
    const std::size_t place = rest.find(closing, from);
    return place == rest.npos ? nullptr : rest.data() + place + closing.size();
  };
  if (rest.starts_with("<?")) return past("?>", 2);
  if (rest.starts_with("<!--")) return past("-->", 4);
  if (constexpr std::string_view kOpening = "<![CDATA["; rest.starts_with(kOpening)) {
    const char* const after = past("]]>", kOpening.size());
    if (after && text_) text_->append(rest.data() + kOpening.size(), after - 3);
    return after;
  }
  const std::size_t stop = rest.find_first_of(">[", 3);
  if (stop == rest.npos) return nullptr;
  if (has_root_ || !rest.starts_with("<!DOCTYPE")) damaged("a stray declaration");
  if (rest[stop] == '[') {
    throw std::invalid_argument("the file has a DTD of its own; entities are not expanded");
  }
  return rest.data() + stop + 1;
}

}  // namespace mzkern::io
