#include "io/records.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <iterator>
#include <limits>
#include <stdexcept>

#include "io/numbers.hpp"

namespace mzkern::io {
namespace {

constexpr double kNone = std::numeric_limits<double>::quiet_NaN();
// Real ones are below 1 kB. A group is copied wherever it is named, which must not blow up.
constexpr std::size_t kLongestGroup = 16 << 10, kLongestForm = 1 << 20;

std::string_view value_of(std::span<const Attribute> attributes, std::string_view name) {
  const auto found = std::ranges::find(attributes, name, &Attribute::name);
  return found == attributes.end() ? std::string_view() : found->value;
}

Index count_in(std::string_view text) {
  Index count = 0;
  std::from_chars(text.data(), text.data() + text.size(), count);
  return count;
}

std::string quoted(std::string_view text) {
  std::string shown(text.substr(0, 40));
  std::ranges::replace_if(shown, [](char c) { return c < ' ' || c > '~'; }, '_');
  return "'" + shown + "'";
}

// An empty value is no number and no fault. A few writers use a decimal comma.
double number_in(std::string_view text, const Term& term) {
  constexpr std::string_view kSpaces = " \t\r\n";
  text.remove_prefix(std::min(text.find_first_not_of(kSpaces), text.size()));
  text = text.substr(0, text.find_last_not_of(kSpaces) + 1);
  if (text.empty()) return kNone;
  for (const char decimal : {'.', ','}) {
    if (const double number = parse_number(text, decimal); !std::isnan(number)) return number;
  }
  const bool says_none = text == "nan" || text == "NaN" || text == "-nan";
  if (says_none || text == "inf" || text == "INF" || text == "Infinity") return kNone;
  throw std::invalid_argument("the " + term.meaning + " " + quoted(text) + " is not a number");
}

// Accessions differ in their last digits.
std::size_t fingerprint(std::string_view key) {
  std::size_t print = 0;
  for (const char c : key.substr(key.size() - std::min<std::size_t>(key.size(), 3)))
    print = 10 * print + c;
  return print;
}

template <class T>
void move_to_end(std::vector<T>& from, std::vector<T>& to) {
  std::ranges::move(from, std::back_inserter(to));
  from.clear();
}

}  // namespace

RecordCollector::RecordCollector(Format format, ByKey<Term> terms)
    : format_(format), terms_(std::move(terms)) {
  for (const auto& [key, term] : terms_) {
    fingerprints_.set(fingerprint(std::string_view(key).substr(key.starts_with('@'))) %
                      fingerprints_.size());
    if (term.use == Term::Use::form) continue;
    if (term.column < 0) throw std::invalid_argument("a column is negative");
    int& columns = term.use == Term::Use::text           ? texts_
                   : term.use == Term::Use::array_number ? array_numbers_
                                                         : numbers_;
    columns = std::max(columns, term.column + 1);
  }
}

// An attribute's key is given without its "@".
bool RecordCollector::may_be_term(std::string_view key) const {
  return fingerprints_[fingerprint(key) % fingerprints_.size()];
}

std::string* RecordCollector::start(std::string_view tag, std::span<const Attribute> attributes) {
  return format_ == Format::mzml ? start_mzml(tag, attributes) : start_mzxml(tag, attributes);
}

std::string* RecordCollector::start_mzml(std::string_view tag,
                                         std::span<const Attribute> attributes) {
  if (const bool is_term = tag == "cvParam"; is_term || tag == "userParam") {
    Parameter parameter;
    for (const auto& [name, value] : attributes) {
      if (name == "accession") parameter.key = value;
      if (name == "name") parameter.name = value;
      if (name == "value") parameter.value = value;
      if (name == "unitAccession") parameter.unit_accession = value;
      if (name == "unitName") parameter.unit_name = value;
    }
    if (!is_term) parameter.key = std::exchange(parameter.name, {});
    add(parameter);
  } else if (tag == "spectrum" || tag == "chromatogram") {
    if (in_record()) throw std::invalid_argument("a spectrum stands inside another");
    start_record(tag, attributes);
  } else if (in_record()) {
    if (tag == "binary" && place_ == Place::array) return &record_.arrays.back();
    if (tag == "binaryDataArray") start_array(attributes);
    if (tag == "referenceableParamGroupRef") add_group(value_of(attributes, "ref"));
    if (tag == "product") in_product_ = true;
  } else if (tag == "referenceableParamGroup") {
    place_ = Place::group;
    group_ = &(groups_[std::string(value_of(attributes, "id"))] = {});
  } else if (tag == "fileContent") {
    place_ = Place::file;
  } else if (tag == "spectrumList") {
    announced_ = count_in(value_of(attributes, "count"));
  }
  return nullptr;
}

std::string* RecordCollector::start_mzxml(std::string_view tag,
                                          std::span<const Attribute> attributes) {
  if (tag == "scan") {
    finish_record();  // a parent's own peaks come before its children
    start_record(tag, attributes);
  } else if (tag == "peaks" || tag == "precursorMz") {
    if (!in_record()) throw std::invalid_argument("<" + std::string(tag) + "> is outside its scan");
    if (tag == "peaks") {
      start_array(attributes);
      return &record_.arrays.back();
    }
    add_attributes(attributes);
    return &(record_.precursor = {});
  } else if (tag == "msRun") {
    announced_ = count_in(value_of(attributes, "scanCount"));
  } else if (tag == "dataProcessing" && !in_record()) {
    place_ = Place::file;
    add_attributes(attributes);
  }
  return nullptr;
}

void RecordCollector::end(std::string_view tag) {
  if (format_ == Format::mzxml) {
    if (tag == "scan") finish_record();
    if (tag == "peaks" && in_record()) place_ = Place::record;
    if (tag == "precursorMz") add({"precursorMz", {}, record_.precursor, {}, {}});
  } else if (tag == "spectrum" || tag == "chromatogram") {
    finish_record();
  } else if (in_record()) {
    if (tag == "binaryDataArray") place_ = Place::record;
    if (tag == "product") in_product_ = false;
  } else if (tag == "referenceableParamGroup" || tag == "fileContent") {
    place_ = Place::nowhere;
  }
}

void RecordCollector::start_record(std::string_view tag, std::span<const Attribute> attributes) {
  place_ = Place::record;
  in_product_ = false;
  record_.form.clear();
  record_.array_forms.clear();
  record_.texts.resize(texts_);
  record_.numbers.assign(numbers_, kNone);
  append({tag, {}, {}, {}, {}}, record_.form);
  add_attributes(attributes);
}

void RecordCollector::start_array(std::span<const Attribute> attributes) {
  if (record_.array_forms.size() > kLongestForm) throw std::invalid_argument("too many arrays");
  place_ = Place::array;
  record_.array_forms += kStartOfArray;
  record_.arrays.emplace_back();
  record_.array_numbers.resize(record_.array_numbers.size() + array_numbers_, kNone);
  add_attributes(attributes);
}

void RecordCollector::finish_record() {
  if (!in_record()) return;
  place_ = Place::nowhere;
  finished_.forms.push_back(record_.form + record_.array_forms);
  finished_.first_arrays.push_back(std::ssize(finished_.arrays));
  move_to_end(record_.texts, finished_.texts);
  move_to_end(record_.numbers, finished_.numbers);
  move_to_end(record_.arrays, finished_.arrays);
  move_to_end(record_.array_numbers, finished_.array_numbers);
}

void RecordCollector::add_attributes(std::span<const Attribute> attributes) {
  std::string key(1, '@');
  for (const auto& [name, value] : attributes) {
    if (!may_be_term(name)) continue;
    key.resize(1);
    key.append(name);
    if (terms_.contains(key)) add({key, {}, value, {}, {}});
  }
}

void RecordCollector::add_group(std::string_view name) {
  const auto group = groups_.find(name);
  if (group == groups_.end()) {
    throw std::invalid_argument("the parameter group " + quoted(name) + " is not defined");
  }
  std::string_view rest = group->second;
  const auto take = [&](char mark) {
    const std::string_view field = rest.substr(0, rest.find(mark));
    rest.remove_prefix(std::min(field.size() + 1, rest.size()));
    return field;
  };
  while (!rest.empty()) {
    add({take(kEndOfField), take(kEndOfField), take(kEndOfField), take(kEndOfField),
         take(kEndOfParameter)});
  }
}

void RecordCollector::add(const Parameter& parameter) {
  if (place_ == Place::nowhere) return;
  if (place_ == Place::file) return append(parameter, file_form_);
  if (place_ == Place::group) {
    append(parameter, *group_);
    if (group_->size() > kLongestGroup)
      throw std::invalid_argument("a parameter group is too long");
    return;
  }
  const auto found = in_product_ ? terms_.find("product " + std::string(parameter.key))
                     : parameter.key.starts_with('@') || may_be_term(parameter.key)
                         ? terms_.find(parameter.key)
                         : terms_.end();
  const Term* const term = found == terms_.end() ? nullptr : &found->second;
  if (place_ == Place::array) {  // all is kept, since an unknown compression must be noticed
    if (!term || term->use != Term::Use::array_number) {
      return append(parameter, record_.array_forms);
    }
    record_.array_numbers.end()[term->column - array_numbers_] = number_in(parameter.value, *term);
    return;
  }
  if (!term || term->use == Term::Use::array_number) return;
  Parameter kept{found->first, {}, parameter.value, parameter.unit_accession, parameter.unit_name};
  if (term->use == Term::Use::form) return append(kept, record_.form);
  if (term->use == Term::Use::text) {
    std::string& text = record_.texts[term->column];
    if (text.empty()) append_unescaped(parameter.value, text);
    return;
  }
  double& held = record_.numbers[term->column];
  const double number = number_in(std::exchange(kept.value, {}), *term);
  if (std::isnan(held) && !std::isnan(number)) {
    held = number;
    append(kept, record_.form);  // for its unit
  } else if (term->use != Term::Use::first_number) {
    held = term->use == Term::Use::least_number ? std::fmin(held, number) : std::fmax(held, number);
  }
}

void RecordCollector::append(const Parameter& parameter, std::string& form) {
  if (form.size() > kLongestForm) throw std::invalid_argument("there are too many parameters");
  const auto& [key, name, value, unit_accession, unit_name] = parameter;
  for (const std::string_view field : {key, name, value, unit_accession, unit_name}) {
    if (!field.empty()) form.append(field);
    form += kEndOfField;
  }
  form.back() = kEndOfParameter;
}

}  // namespace mzkern::io
