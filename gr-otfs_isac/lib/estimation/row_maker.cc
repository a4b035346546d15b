// The half-band filter across batches, the taper, and the inverse transform, which is padded to
// give every half lag.
//
// The bin at the band's edge lies half on each side. A path at delay d gives it cos(pi d) for the
// whole lags, and sin(pi d) for the half lags. One value cannot hold both, so a spectrum is
// followed by one more for the half lags. A measured spectrum lacks that, and leaves it zero.

#include "row_maker.h"

#include "core/multiversioned.h"

namespace gr::otfs_isac::dsp {

namespace {

// On each side of the band. Sinc tails then end about 1 / 0.04 = 25 lags from their path.
constexpr double taper_cycles = 0.04;

MULTIVERSIONED
void halve(sample* out, const std::array<const sample*, 5>& in, size_t first, size_t count)
{
    float* sums = parts(out);
    const float* far_before = parts(in[0] + first);
    const float* before = parts(in[1] + first);
    const float* middle = parts(in[2] + first);
    const float* after = parts(in[3] + first);
    const float* far_after = parts(in[4] + first);
#pragma omp simd
    for (size_t n = 0; n < 2 * count; ++n) {
        sums[n] = middle[n] + batching::halving_taps[2] * (before[n] + after[n]) +
                  batching::halving_taps[0] * (far_before[n] + far_after[n]);
    }
}

} // namespace

double edge_taper(double cycles)
{
    const double from_edge = 0.5 - std::abs(cycles);
    return from_edge < taper_cycles ? std::pow(std::sin(pi / 2 * from_edge / taper_cycles), 2) : 1;
}

row_maker::row_maker(const batching& sizes, size_t length, size_t spare_lags)
    : d_sizes(sizes),
      d_length(length),
      d_spare_lags(spare_lags),
      d_inverse(2 * length, direction::inverse),
      d_spectra(sizes.halves() ? batching::halving_taps.size() : 1, samples(length + 1)),
      d_zeros(length + 1),
      d_padded(2 * length + 1),
      d_half_lags(2 * length)
{
    const auto bins = static_cast<double>(length);
    for (size_t bin = 0; static_cast<double>(bin) < taper_cycles * bins; ++bin) {
        d_taper.push_back(static_cast<float>(edge_taper(0.5 - static_cast<double>(bin) / bins)));
    }
}

const sample* row_maker::written(long batch) const
{
    return batch < 0 || batch >= static_cast<long>(d_sizes.batches)
               ? d_zeros.data()
               : d_spectra[batch % d_spectra.size()].data();
}

void row_maker::fill_band(size_t row)
{
    const size_t half = d_length / 2;
    sample* const upper_edge = &d_padded[half];
    sample* const lower_edge = &d_padded[3 * half];
    const long middle = d_sizes.row_batch(row);
    if (d_sizes.halves()) {
        const std::array batches{ written(middle - 3), written(middle - 1), written(middle),
                                  written(middle + 1), written(middle + 3) };
        halve(d_padded.data(), batches, 0, half);
        halve(lower_edge, batches, half, half + 1);
    } else {
        std::copy_n(written(middle), half, d_padded.data());
        std::copy_n(written(middle) + half, half + 1, lower_edge);
    }
    const sample odd_part = sample(0, 0.5) * lower_edge[half];
    *upper_edge = *lower_edge / 2.0F - odd_part;
    *lower_edge = *lower_edge / 2.0F + odd_part;
    for (size_t bin = 0; d_tapers && bin < d_taper.size(); ++bin) {
        *(upper_edge - bin) *= d_taper[bin];
        lower_edge[bin] *= d_taper[bin];
    }
}

void row_maker::finish(size_t batch, samples& rows, const samples* minuend)
{
    const size_t columns = d_sizes.columns();
    rows.resize(d_sizes.rows() * columns);
    const size_t step = d_sizes.halves() ? 2 : 1;
    const size_t end = batch + 1 == d_sizes.batches ? d_sizes.rows() : batch / step + 1;
    for (size_t row = (batch + step - 1) / step; row < end; ++row) {
        fill_band(row);
        d_inverse(d_padded.data(), d_half_lags.data());
        const sample* kept = &d_half_lags[2 * d_spare_lags];
        sample* out = &rows[row * columns];
        if (minuend != nullptr) {
            combine(out, 1, &(*minuend)[row * columns], -1, kept, columns);
        } else {
            std::copy_n(kept, columns, out);
        }
    }
}

} // namespace gr::otfs_isac::dsp
