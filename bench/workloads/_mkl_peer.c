// The loops around MKL's real FFT, one trace at a time. The compiler vectorises them.
// REAL is float or double. Results are four rows: lag, peak, Pearson and symmetry index.
#include <tgmath.h>

typedef long (*Transform)(void* descriptor, void* input, ...);

typedef struct {
  void* descriptor;
  Transform forward, backward;
  long scans, length, bins;
  REAL *gains, *padded, *cross, *values;
} Peer;

// The spectrum of the centred trace, and the inverse of its length.
static REAL transform(const Peer* peer, const REAL* restrict trace, REAL* spectrum) {
  REAL* restrict padded = peer->padded;
  REAL sum = 0, squares = 0;
  for (long t = 0; t < peer->scans; ++t) sum += trace[t];
  const REAL mean = sum / peer->scans;
  for (long t = 0; t < peer->scans; ++t) {
    padded[t] = trace[t] - mean;
    squares += padded[t] * padded[t];
  }
  peer->forward(peer->descriptor, padded, spectrum);
  return 1 / sqrt(squares);
}

// The highest value goes to *highest. Blocks keep the search for its place short.
static long place_of_maximum(const REAL* values, long first, long end, REAL* highest, long best) {
  enum { kBlock = 256 };
  long found = -1;
  for (long start = first; start < end; start += kBlock) {
    const long stop = start + kBlock < end ? start + kBlock : end;
    REAL high = *highest;
    for (long t = start; t < stop; ++t) high = values[t] > high ? values[t] : high;
    if (high > *highest) *highest = high, found = start;
  }
  if (found < 0) return best;
  while (found < end - 1 && values[found] != *highest) ++found;
  return found;
}

// Without `magnitudes` the sum of the cross spectrum's magnitudes is taken here.
static inline void measure(const Peer* peer, const REAL* restrict reference,
                           const REAL* restrict spectrum, REAL scale, const REAL* magnitudes,
                           REAL* out, long stride) {
  const long length = peer->length, bins = peer->bins, last = 2 * (bins - 1);
  REAL* restrict cross = peer->cross;
  const REAL* restrict gains = peer->gains;
  REAL real = 0, imaginary = 0, total = magnitudes ? *magnitudes : 0;
  for (long k = 0; k < bins; ++k) {
    const REAL re = spectrum[2 * k] * reference[2 * k] + spectrum[2 * k + 1] * reference[2 * k + 1];
    const REAL im = spectrum[2 * k + 1] * reference[2 * k] - spectrum[2 * k] * reference[2 * k + 1];
    real += re;
    imaginary += fabs(im);
    if (!magnitudes) total += sqrt(re * re + im * im);
    cross[2 * k] = re * gains[k];
    cross[2 * k + 1] = im * gains[k];
  }
  const REAL ends = spectrum[0] * reference[0] + spectrum[last] * reference[last];
  peer->backward(peer->descriptor, cross, peer->values);

  const REAL* values = peer->values;
  REAL highest = values[0];
  long best = place_of_maximum(values, 0, peer->scans, &highest, 0);
  best = place_of_maximum(values, length - peer->scans + 1, length, &highest, best);
  const long lag = best < peer->scans ? best : best - length;
  const REAL before = values[(best + length - 1) % length], after = values[(best + 1) % length];
  const REAL bend = (highest - before) + (highest - after);
  const int has_parabola = bend > 0 && lag > 1 - peer->scans && lag < peer->scans - 1;
  out[0] = lag + (has_parabola ? (after - before) / (2 * bend) : 0);
  out[stride] = highest * scale;
  out[2 * stride] = (2 * real - ends) * scale / length;
  out[3 * stride] = imaginary / total;
}

// `spectra` has room for two, `stride` values apart. The first trace is the reference.
void correlate(const Peer* peer, const REAL* traces, long ions, REAL* spectra, long stride,
               REAL* out) {
  const REAL scale = transform(peer, traces, spectra);
  for (long k = 0; k < 2 * peer->bins; ++k) spectra[k] *= scale;
  for (long ion = 0; ion < ions; ++ion) {
    const REAL own = transform(peer, traces + ion * peer->scans, spectra + stride);
    measure(peer, spectra, spectra + stride, own, 0, out + ion, ions);
  }
}

void transform_all(const Peer* peer, const REAL* traces, long ions, REAL* spectra, long stride) {
  for (long ion = 0; ion < ions; ++ion, spectra += stride) {
    const REAL scale = transform(peer, traces + ion * peer->scans, spectra);
    for (long k = 0; k < 2 * peer->bins; ++k) spectra[k] *= scale;
  }
}

// One triangle, mirrored. A band of references stays in the cache while the ions go by.
void correlate_pairs(const Peer* peer, long ions, const REAL* spectra, long stride,
                     const REAL* magnitudes, REAL* out) {
  enum { kBand = 16 };
  const long size = ions * ions;
  for (long top = 0; top < ions; top += kBand) {
    for (long ion = top; ion < ions; ++ion) {
      for (long row = top; row < top + kBand && row <= ion; ++row) {
        const long place = row * ions + ion, mirror = ion * ions + row;
        measure(peer, spectra + row * stride, spectra + ion * stride, 1, magnitudes + place,
                out + place, size);
        for (long k = 1; k < 4; ++k) out[k * size + mirror] = out[k * size + place];
        if (row < ion) out[mirror] = -out[place];
      }
    }
  }
}
