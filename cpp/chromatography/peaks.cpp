#include "chromatography/peaks.hpp"

#include <numeric>
#include <utility>

#include "chromatography/clutter.hpp"
#include "chromatography/trace.hpp"

namespace mzkern::chromatography {
namespace {

constexpr Index kPointsPerTask = 1 << 15;
// A clear peak has so many points. Where peaks are this narrow, a weak isotope may have just one.
constexpr Index kFewestPoints = 3;
constexpr float kNarrowSigma = 1.5f;
// In standard deviations of the smoothed trace: where a peak ends, what it must reach, and how deep
// a valley must be. The last is the range that the noise on a broad top seldom passes.
constexpr float kFoot = 0.3f, kLeastHeight = 3.5f, kLeastValley = 5;
constexpr float kLeastValleyShare = 0.04f;
// The area over the height of a spike is below all of these: in scans, and in typical areas.
constexpr float kSpikeScans = 1.25f, kSurePeakScans = 3, kSpikeShare = 0.35f;
constexpr float kAreaPerSigma = 2.5066f;
constexpr float kLeastSecondPoint = 0.45f;  // of the highest, in two scans in a row
// A background wanders by this share of its level. A streak of points just above the detection
// limit, which is at most so many times the usual one, gets a clarity of about 3.
constexpr float kWander = 0.03f, kHighestLocalLimit = 8, kLimitNoise = 0.35f;
// A clipped or a missing point tells next to nothing.
constexpr float kUnknownError = 30;

class PeakFinder {
 public:
  PeakFinder(const Points& points, const Conditions& conditions)
      : points_(points), conditions_(conditions), trace_(points, conditions) {}

  void add_ion(Index ion);
  // Hands over the peaks, and the values that they point into.
  void finish(std::vector<Peak>& peaks, std::vector<float>& storage);

 private:
  struct Span {
    Index begin, end;
  };

  void find_rises();
  void split_at_valleys(Span rise);
  void part_neighbours();
  void add_peak(Index ion, Index place);
  float background_noise(Index begin, Index end, Index apex) const;

  const Points& points_;
  const Conditions& conditions_;
  Trace trace_;
  std::vector<Span> rises_;
  std::vector<Index> apexes_, borders_;  // of the peaks of one rise; a border more than apexes
  std::vector<float> parted_;
  std::vector<Peak> peaks_;
  std::vector<float> net_, variance_, outline_;
};

void PeakFinder::add_ion(Index ion) {
  const Index start = points_.starts[ion], stop = points_.starts[ion + 1];
  const Index peaks_before = std::ssize(peaks_);
  float limit = conditions_.limit;
  for (Index i = start; i < stop; ++i) limit = std::min(limit, points_.intensity[i]);
  if (stop - start == points_.scan_count) limit = 0;  // it never drops out

  for (Index first = start, last = start; first < stop; first = last) {
    for (++last; last < stop; ++last) {
      if (points_.scans[last] - points_.scans[last - 1] > trace_.longest_gap()) break;
    }
    if (last - first < kFewestPoints && conditions_.sigma >= kNarrowSigma) continue;
    trace_.load(ion, first, last, limit);
    find_rises();
    for (const Span rise : rises_) {
      split_at_valleys(rise);
      part_neighbours();
      for (Index place = 0; place < std::ssize(apexes_); ++place) add_peak(ion, place);
    }
  }
  for (Peak& peak : std::span(peaks_).subspan(peaks_before)) {
    if (peak.clarity < kLeastClarity) continue;
    peak.clarity = peak.height / noise_with_clutter(peak, points_, conditions_.sigma);
  }
}

// Finds where the trace is well above its baseline, and adds some quiet scans to either side.
void PeakFinder::find_rises() {
  const std::vector<float>& smooth = trace_.smooth;
  rises_.clear();
  for (Index i = 0; i < trace_.size(); ++i) {
    if (smooth[i] <= 0) continue;
    Index begin = i, apex = i;
    for (; i < trace_.size() && smooth[i] > 0; ++i) apex = smooth[i] > smooth[apex] ? i : apex;
    const float noise = trace_.noise(apex, 0);
    if (smooth[apex] < kLeastHeight * noise) continue;
    Index end = i;
    while (smooth[begin] < kFoot * noise) ++begin;
    while (smooth[end - 1] < kFoot * noise) --end;
    rises_.push_back({begin, end});
  }
  Index free_from = 0;
  for (Index i = 0; i < std::ssize(rises_); ++i) {
    Span& rise = rises_[i];
    const bool is_last = i + 1 == std::ssize(rises_);
    const Index free_until = is_last ? trace_.size() : (rise.end + rises_[i + 1].begin) / 2;
    rise.begin = std::max(rise.begin - trace_.margin(), free_from);
    rise.end = free_from = std::min(rise.end + trace_.margin(), free_until);
  }
}

void PeakFinder::split_at_valleys(Span rise) {
  const std::vector<float>& smooth = trace_.smooth;
  const auto stands_above = [&](Index top, Index valley) {
    const float depth = smooth[top] - smooth[valley];
    return depth > kLeastValleyShare * smooth[top] &&
           depth > kLeastValley * trace_.noise(top, (smooth[top] + smooth[valley]) / 2);
  };
  apexes_.assign(1, rise.begin);
  borders_.assign(1, rise.begin);
  for (Index i = rise.begin + 1, valley = rise.begin; i < rise.end; ++i) {
    if (smooth[i] < smooth[valley]) {
      valley = i;
    } else if (stands_above(apexes_.back(), valley) && stands_above(i, valley)) {
      borders_.push_back(valley);
      apexes_.push_back(valley = i);
    } else if (smooth[i] > smooth[apexes_.back()]) {
      apexes_.back() = valley = i;
    }
  }
  borders_.push_back(rise.end);
}

// At the bottom of a valley the slopes of two flanks cancel, which tells what each has of it.
void PeakFinder::part_neighbours() {
  const std::vector<float>& smooth = trace_.smooth;
  const Index first = borders_.front();
  parted_.assign(smooth.begin() + first, smooth.begin() + borders_.back());
  for (Index right = 1; right < std::ssize(apexes_); ++right) {
    const Index valley = borders_[right];
    const auto flank = [&](Index apex, float share) {
      return Flank(smooth[apex], static_cast<float>(apex), static_cast<float>(valley),
                   share * smooth[valley]);
    };
    const float fall = flank(apexes_[right - 1], 0.5f).rate_at_edge();
    const float climb = flank(apexes_[right], 0.5f).rate_at_edge();
    const Flank tail = flank(apexes_[right - 1], climb / (fall + climb));
    const Flank front = flank(apexes_[right], fall / (fall + climb));
    for (Index i = borders_[right - 1]; i < borders_[right + 1]; ++i) {
      float& own = parted_[i - first];
      const float other = (i < valley ? front : tail).at(static_cast<float>(i));
      own = std::max(own - other, std::min(own, 0.0f));
    }
  }
}

void PeakFinder::add_peak(Index ion, Index place) {
  const Index begin = borders_[place], end = borders_[place + 1], apex = apexes_[place];
  const std::span<const float> outline(&parted_[begin - borders_.front()], end - begin);
  const float height = outline[apex - begin];
  float area = 0, highest = 0, highest_pair = 0, previous = 0;
  Index seen = 0;
  bool is_clipped = false;
  for (Index i = begin; i < end; ++i) {
    area += trace_.smooth[i];
    const float net = trace_.is_filled[i] ? 0 : trace_.raw[i] - trace_.baseline[i];
    highest = std::max(highest, net);
    highest_pair = std::max(highest_pair, std::min(net, std::exchange(previous, net)));
    seen += trace_.raw[i] > 0;
    is_clipped |= trace_.raw[i] >= conditions_.ceiling;
  }
  const float narrowest =
      std::clamp(kSpikeShare * kAreaPerSigma * conditions_.sigma, kSpikeScans, kSurePeakScans);
  const bool is_narrow = conditions_.sigma < kNarrowSigma;
  const bool is_spike = seen < kFewestPoints || area < narrowest * highest ||
                        (!is_narrow && highest_pair < kLeastSecondPoint * highest);
  if (height <= 0 || (is_spike && !is_narrow)) return;

  float noise = 0, signal = 0;
  for (Index i = begin; i < end; ++i) {
    const float level = trace_.baseline[i] + std::max(trace_.smooth[i], 0.0f);
    const float variance = trace_.own_variance(level);
    const bool clipped = trace_.raw[i] >= conditions_.ceiling;
    net_.push_back(trace_.is_filled[i] ? 0 : trace_.raw[i] - trace_.baseline[i]);
    variance_.push_back(clipped || trace_.is_filled[i] ? squared(kUnknownError * level) : variance);
    outline_.push_back(outline[i - begin]);
    noise += variance + squared(conditions_.flicker * trace_.baseline[i]);
    signal += squared(outline[i - begin]);
  }
  // What the run's end cuts off before its apex may as well be a slope of the background.
  float standing = height;
  if (trace_.begin + begin == 0) standing = std::min(standing, height - outline.front());
  if (trace_.begin + end == points_.scan_count) {
    standing = std::min(standing, height - outline.back());
  }
  const bool is_whole = !is_spike && standing > kLeastValleyShare * height &&
                        (standing == height || standing > 2 * trace_.noise(apex, height));
  peaks_.push_back({.ion = ion,
                    .begin = trace_.begin + begin,
                    .end = trace_.begin + end,
                    .apex = trace_.begin + apex,
                    .top = top_of(outline, trace_.begin + begin),
                    .height = height,
                    .baseline = trace_.baseline[apex],
                    .clarity = is_whole ? standing / background_noise(begin, end, apex) : 0,
                    .energy = signal,
                    .noise_share = noise * trace_.smoother().variance_kept() / signal,
                    .is_clipped = is_clipped,
                    .has_valley = {place > 0, place + 1 < std::ssize(apexes_)},
                    .net = nullptr,
                    .variance = nullptr,
                    .outline = nullptr});
}

// Against what a peak stands out. Smoothing does nothing for the slow wander of a background, and
// in a trap the detection limit rises for as long as something large elutes.
float PeakFinder::background_noise(Index begin, Index end, Index apex) const {
  float lowest = kHighestLocalLimit * conditions_.limit;
  bool drops_out = false;
  for (const float value : std::span(trace_.raw).subspan(begin, end - begin)) {
    drops_out |= value == 0;
    lowest = value > 0 ? std::min(lowest, value) : lowest;
  }
  const float local_limit = drops_out ? kLimitNoise * lowest : 0;
  return std::hypot(std::max(trace_.noise(apex, 0), local_limit), kWander * trace_.baseline[apex]);
}

void PeakFinder::finish(std::vector<Peak>& peaks, std::vector<float>& storage) {
  storage.reserve(3 * net_.size());
  for (const auto* values : {&net_, &variance_, &outline_}) {
    storage.insert(storage.end(), values->begin(), values->end());
  }
  const float* next = storage.data();
  for (Peak& peak : peaks_) {
    peak.net = next;
    peak.variance = peak.net + net_.size();
    peak.outline = peak.variance + net_.size();
    next += peak.size();
  }
  peaks = std::move(peaks_);
}

}  // namespace

Peaks find_peaks(const Points& points, const Conditions& conditions, Executor& executor) {
  std::vector<Index> first_ions{0};
  for (Index ion = 1; ion <= points.ions(); ++ion) {
    const Index held = points.starts[ion] - points.starts[first_ions.back()];
    if (held >= kPointsPerTask || ion == points.ions()) first_ions.push_back(ion);
  }
  const Index tasks = std::ssize(first_ions) - 1;
  std::vector<std::vector<Peak>> found(tasks);
  Peaks peaks;
  peaks.storage.resize(tasks);
  executor.parallel_for(tasks, [&](Index task, int) {
    PeakFinder finder(points, conditions);
    for (Index ion = first_ions[task]; ion < first_ions[task + 1]; ++ion) finder.add_ion(ion);
    finder.finish(found[task], peaks.storage[task]);
  });
  for (const auto& part : found) peaks.all.insert(peaks.all.end(), part.begin(), part.end());
  peaks.starts.assign(points.ions() + 1, 0);
  for (const Peak& peak : peaks.all) ++peaks.starts[peak.ion + 1];
  std::partial_sum(peaks.starts.begin(), peaks.starts.end(), peaks.starts.begin());
  return peaks;
}

}  // namespace mzkern::chromatography
