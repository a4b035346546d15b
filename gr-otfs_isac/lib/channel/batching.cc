// Chooses the batch and FFT lengths that take the least work.

#include "batching.h"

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

size_t divided_up(size_t whole, size_t part) { return (whole + part - 1) / part; }

} // namespace

batching::batching(size_t burst_length, const search_region& region, bool is_two_sided)
    : burst_samples(burst_length),
      first_lag(2 *
                std::lround(std::floor((std::round(region.min_delay_samples) - margin_lags) / 2))),
      lags(std::lround(region.max_delay_samples) + margin_lags - first_lag + 1)
{
    const auto fewest = static_cast<size_t>(std::ceil(std::max(
        static_cast<double>(burst_samples) * region.max_doppler_cycles / max_cycles_in_batch,
        min_batches)));
    const size_t longest = divided_up(burst_samples, fewest);
    const size_t room = is_two_sided ? 2 * (lags + outer_tap_lags) : lags;
    size_t least_work = SIZE_MAX;
    for (size_t length : { 128, 320 }) {
        for (; length / 2 < std::max<size_t>(longest + room, 128); length *= 2) {
            if (length <= room) {
                continue;
            }
            const size_t equal = divided_up(
                burst_samples, divided_up(burst_samples, std::min(longest, length - room)));
            // An even length keeps each window aligned for FFTW, which saves copying it.
            const size_t own = equal + (equal > 64 && equal + room < length ? equal % 2 : 0);
            if (const size_t work = divided_up(burst_samples, own) * (length + room);
                work < least_work) {
                least_work = work;
                batch_samples = own;
                transform_length = length;
            }
        }
    }
    batches = divided_up(burst_samples, batch_samples);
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
