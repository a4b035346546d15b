// Chooses the batch and FFT lengths that take the least work.

#include "batching.h"

#include "core/fft.h"

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

// The Doppler rotation within a batch costs sinc(0.152)^2: 7 % of the energy of an echo at the
// highest speed, and 1 % at a third of it. With n batches, 1 / n^2 of the information on Doppler is
// lost: 3 % for six.
constexpr double max_cycles_in_batch = 0.152;
constexpr double min_batches = 6;

// An echo just outside the region must be seen, or its sidelobes inside would pass for paths.
// The interpolation between lags reaches two further.
constexpr long margin_lags = 9;

// The taps of a static channel lie up to this far outside the lags. The reference's autocorrelation
// must reach from each of them to every lag.
constexpr size_t outer_tap_lags = 14;

// Beyond its spare lags, a piece's correlation fades out. Unless that is far away and gradual, the
// taper turns a strong static path's sinc tails there into false paths at the outer lags.
constexpr size_t clutter_spare_lags = 16; // on each side
constexpr size_t min_clutter_length = 256;

size_t divided_up(size_t whole, size_t part) { return (whole + part - 1) / part; }

} // namespace

batching::batching(size_t burst_length, const search_region& region, batch_layout layout)
    : burst_samples(burst_length),
      first_lag(2 *
                std::lround(std::floor((std::round(region.min_delay_samples) - margin_lags) / 2))),
      lags(std::lround(region.max_delay_samples) + margin_lags - first_lag + 1)
{
    const auto fewest = static_cast<size_t>(std::ceil(std::max(
        static_cast<double>(burst_samples) * region.max_doppler_cycles / max_cycles_in_batch,
        min_batches)));
    const size_t longest = divided_up(burst_samples, fewest);
    if (layout == batch_layout::whole) {
        choose_whole_batches(longest);
    } else if (layout == batch_layout::pieces) {
        own_length = fast_length(std::max<size_t>(2 * lags, 128));
        choose_pieces(longest, own_length);
    } else {
        own_length = fast_length(std::max<size_t>(2 * (lags + outer_tap_lags), 128));
        choose_pieces(longest, std::max(2 * lags + 4 * clutter_spare_lags, min_clutter_length));
    }
    batches = divided_up(burst_samples, batch_samples);
}

size_t batching::reach() const { return lags - margin_lags; }

void batching::choose_whole_batches(size_t longest)
{
    size_t least_work = SIZE_MAX;
    for (size_t length : { 128, 320 }) {
        for (; length / 2 < std::max<size_t>(longest + lags, 128); length *= 2) {
            if (length <= lags) {
                continue;
            }
            const size_t equal = divided_up(
                burst_samples, divided_up(burst_samples, std::min(longest, length - lags)));
            // An even length keeps each window aligned for FFTW, which saves copying it.
            const size_t own = equal + (equal > 64 && equal + lags < length ? equal % 2 : 0);
            if (const size_t work = divided_up(burst_samples, own) * (length + lags);
                work < least_work) {
                least_work = work;
                batch_samples = piece_samples = own;
                transform_length = length;
            }
        }
    }
}

/// A piece fills at most half of a transform. Several to a batch must each span the reach.
void batching::choose_pieces(size_t longest, size_t shortest)
{
    // Beside the two of each piece, and with the other work on a batch counted in transforms too.
    constexpr size_t transforms_per_batch = 12;
    size_t least_work = SIZE_MAX;
    for (size_t length = fast_length(shortest); length <= 2 * shortest;
         length = fast_length(length + 1)) {
        const size_t most = divided_up(longest, length / 2);
        for (size_t pieces = std::max<size_t>(most - 1, 1); pieces <= most; ++pieces) {
            const size_t largest = std::min(divided_up(longest, pieces), length / 2);
            if (pieces > 1 && largest < reach()) {
                continue;
            }
            const size_t count = divided_up(burst_samples, pieces * largest);
            if (const size_t work = count * length * (2 * pieces + transforms_per_batch);
                work < least_work) {
                least_work = work;
                const size_t equal =
                    std::max(divided_up(burst_samples, count * pieces), std::min(reach(), largest));
                piece_samples = equal + (equal > 32 ? equal % 2 : 0);
                batch_samples = pieces * piece_samples;
                transform_length = length;
            }
        }
    }
}

std::pair<double, double> batching::row_gain(double doppler_cycles) const
{
    if (!halves()) {
        return { 1, 0 };
    }
    const auto near = phasor(doppler_cycles * static_cast<double>(batch_samples));
    const auto far = near * near * near;
    const double near_tap = halving_taps[2];
    const double far_tap = halving_taps[0];
    return { 0.5 + near_tap * near.real() + far_tap * far.real(),
             -2 * pi * static_cast<double>(batch_samples) *
                 (near_tap * near.imag() + 3 * far_tap * far.imag()) };
}

} // namespace gr::otfs_isac::dsp
