// The half-band filter across batches, the taper, and the inverse transforms to whole and half
// lags.
//
// The bin at the band's edge lies half on each side. A path at delay d gives it cos(pi d) for the
// whole lags, and sin(pi d) for the half lags. One value cannot hold both, so a spectrum is
// followed by one more for the half lags. A measured spectrum lacks that, and leaves it zero.

#include "row_maker.h"

#include "channel/path_operator.h"
#include "core/multiversioned.h"

#include <volk/volk.h>

namespace gr::otfs_isac::dsp {

namespace {

// On each side of the band. Sinc tails then end about 1 / 0.04 = 25 lags from their path.
constexpr double taper_cycles = 0.04;

MULTIVERSIONED
void halve(sample* out, const std::array<const sample*, 5>& in, size_t count)
{
    float* sums = parts(out);
    const float* far_before = parts(in[0]);
    const float* before = parts(in[1]);
    const float* middle = parts(in[2]);
    const float* after = parts(in[3]);
    const float* far_after = parts(in[4]);
#pragma omp simd
    for (size_t n = 0; n < 2 * count; ++n) {
        sums[n] = middle[n] + batching::halving_taps[2] * (before[n] + after[n]) +
                  batching::halving_taps[0] * (far_before[n] + far_after[n]);
    }
}

MULTIVERSIONED
void interleave(sample* out, const sample* even, const sample* odd, size_t count)
{
#pragma omp simd
    for (size_t n = 0; n < count; ++n) {
        parts(out)[4 * n] = parts(even)[2 * n];
        parts(out)[4 * n + 1] = parts(even)[2 * n + 1];
        parts(out)[4 * n + 2] = parts(odd)[2 * n];
        parts(out)[4 * n + 3] = parts(odd)[2 * n + 1];
    }
}

} // namespace

double edge_taper(double cycles)
{
    const double from_edge = 0.5 - std::abs(cycles);
    return from_edge < taper_cycles ? std::pow(std::sin(pi / 2 * from_edge / taper_cycles), 2) : 1;
}

row_maker::row_maker(const batching& sizes, size_t length)
    : d_sizes(sizes),
      d_inverse(length, direction::inverse),
      d_spectra(sizes.halves() ? batching::halving_taps.size() : 1, samples(length + 1)),
      d_zeros(length + 1),
      d_taper(length, 1),
      d_half_lag_ramp(length),
      d_filtered(length + 1),
      d_weighted(length),
      d_lags{ d_weighted, d_weighted }
{
    delay_spectrum(d_half_lag_ramp.data(), d_taper.data(), length, -0.5);
}

void row_maker::set_taper(bool tapers)
{
    if (tapers == d_tapers) {
        return;
    }
    d_tapers = tapers;
    const auto length = static_cast<double>(d_taper.size());
    for (size_t bin = 0; bin < d_taper.size(); ++bin) {
        const double cycles = std::remainder(static_cast<double>(bin) / length, 1);
        d_taper[bin] = tapers ? static_cast<float>(edge_taper(cycles)) : 1;
    }
    delay_spectrum(d_half_lag_ramp.data(), d_taper.data(), d_taper.size(), -0.5);
}

const sample* row_maker::written(long batch) const
{
    return batch < 0 || batch >= static_cast<long>(d_sizes.batches)
               ? d_zeros.data()
               : d_spectra[batch % d_spectra.size()].data();
}

void row_maker::write_row(const sample* spectrum, sample* row, const sample* minuend)
{
    const size_t length = d_taper.size();
    if (d_tapers) {
        volk_32fc_x2_multiply_32fc(d_weighted.data(), spectrum, d_taper.data(), length);
    }
    d_inverse(d_tapers ? d_weighted.data() : spectrum, d_lags[0].data());
    volk_32fc_x2_multiply_32fc(d_weighted.data(), spectrum, d_half_lag_ramp.data(), length);
    d_weighted[length / 2] = d_tapers ? 0 : spectrum[length];
    d_inverse(d_weighted.data(), d_lags[1].data());
    interleave(row, d_lags[0].data(), d_lags[1].data(), d_sizes.lags);
    if (minuend != nullptr) {
        combine(row, 1, minuend, -1, row, d_sizes.columns());
    }
}

void row_maker::finish(size_t batch, samples& rows, const samples* minuend)
{
    const size_t columns = d_sizes.columns();
    rows.resize(d_sizes.rows() * columns);
    const auto write = [&](size_t row, const sample* from) {
        write_row(from, &rows[row * columns],
                  minuend != nullptr ? &(*minuend)[row * columns] : nullptr);
    };
    if (!d_sizes.halves()) {
        write(batch, spectrum(batch));
        return;
    }
    const size_t end = batch + 1 == d_sizes.batches ? d_sizes.rows() : batch / 2 + 1;
    for (size_t row = (batch + 1) / 2; row < end; ++row) {
        const long middle = d_sizes.row_batch(row);
        halve(d_filtered.data(),
              { written(middle - 3), written(middle - 1), written(middle), written(middle + 1),
                written(middle + 3) },
              d_filtered.size());
        write(row, d_filtered.data());
    }
}

} // namespace gr::otfs_isac::dsp
