// Collects the spectra and chromatograms of mzML, or the scans of mzXML, as records.
//
// What a term means is left to the caller, who lists the terms that it wants. A record's numbers
// and texts vary from scan to scan. All else goes into its form, a string that few records differ
// in, so that the caller has to interpret each form only once.
#pragma once

#include <bitset>
#include <functional>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

#include "io/xml.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::io {

// A form is the record's part and then a part an array; a part is a list of parameters, and a
// parameter is its key, name, value, unit accession and unit name. XML cannot hold these marks.
inline constexpr char kEndOfField = '\x1f', kEndOfParameter = '\x1e', kStartOfArray = '\x1d';

// A term's key is an accession, the name of a user parameter, or "@" and the name of an attribute.
// Within an mzML <product> it starts with "product ".
struct Term {
  enum class Use { form, text, first_number, least_number, greatest_number, array_number };
  Use use;
  int column;
  std::string meaning;  // for messages
};

struct KeyHash : std::hash<std::string_view> {
  using is_transparent = void;
};
template <class Value>
using ByKey = std::unordered_map<std::string, Value, KeyHash, std::equal_to<>>;

struct Records {
  std::vector<std::string> forms;
  std::vector<std::string> texts;  // a row a record
  std::vector<double> numbers;     // a row a record; NaN where there is none
  std::vector<Index> first_arrays;
  std::vector<std::string> arrays;    // in base64
  std::vector<double> array_numbers;  // a row an array
};

class RecordCollector : public XmlHandler {
 public:
  enum class Format { mzml, mzxml };

  RecordCollector(Format format, ByKey<Term> terms);

  std::string* start(std::string_view tag, std::span<const Attribute> attributes) override;
  void end(std::string_view tag) override;

  // The records that have ended since the last call.
  Records take() { return std::exchange(finished_, {}); }
  // The form of what the file says of all its spectra.
  const std::string& file_form() const { return file_form_; }
  // How many spectra the file announces, or 0.
  Index announced() const { return announced_; }

 private:
  struct Parameter {
    std::string_view key, name, value, unit_accession, unit_name;
  };
  struct Record {
    std::string form, array_forms, precursor;
    std::vector<std::string> texts, arrays;
    std::vector<double> numbers, array_numbers;
  };
  enum class Place { nowhere, file, group, record, array };

  std::string* start_mzml(std::string_view tag, std::span<const Attribute> attributes);
  std::string* start_mzxml(std::string_view tag, std::span<const Attribute> attributes);
  void start_record(std::string_view tag, std::span<const Attribute> attributes);
  void start_array(std::span<const Attribute> attributes);
  void finish_record();
  void add(const Parameter& parameter);
  void add_attributes(std::span<const Attribute> attributes);
  void add_group(std::string_view name);
  bool may_be_term(std::string_view key) const;
  bool in_record() const { return place_ == Place::record || place_ == Place::array; }
  static void append(const Parameter& parameter, std::string& form);

  const Format format_;
  const ByKey<Term> terms_;
  std::bitset<1024> fingerprints_;  // of the terms' keys, which spare most others the hashing
  int texts_ = 0, numbers_ = 0, array_numbers_ = 0;  // columns
  ByKey<std::string> groups_;                        // as forms
  std::string* group_ = nullptr;
  std::string file_form_;
  Index announced_ = 0;
  Place place_ = Place::nowhere;
  bool in_product_ = false;
  Record record_;
  Records finished_;
};

}  // namespace mzkern::io
