// Correlates by FFT, one batch after another, so that each is read from memory once.

#include "batch_correlator.h"

#include "core/multiversioned.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

/// The mean place of the energy, in samples. Zeros must follow, up to a multiple of eight.
MULTIVERSIONED
double energy_centre(const sample* values, size_t count)
{
    const lanes* wide = as_lanes(parts(values));
    lanes sums[2] = {};
    // The sum of the sums so far weighs each term by its distance from the end.
    lanes running[2] = {};
    const size_t steps = (count + 7) / 8;
    for (size_t step = 0; step < steps; ++step, wide += 2) {
        sums[0] += wide[0] * wide[0];
        sums[1] += wide[1] * wide[1];
        running[0] += sums[0];
        running[1] += sums[1];
    }
    double total = 1e-37;
    double to_end = 0;
    for (size_t lane = 0; lane < 8; ++lane) {
        total += sums[0][lane] + sums[1][lane];
        to_end += running[0][lane] + running[1][lane];
    }
    return 8 * (static_cast<double>(steps) - to_end / total) + 3.5;
}

} // namespace

batch_correlator::batch_correlator(size_t burst_samples, const search_region& region)
    : d_correlations{ batching(burst_samples, region, true), {} },
      d_length(sizes().transform_length),
      d_own_length(
          fast_length(std::max<size_t>(2 * (sizes().lags + batching::outer_tap_lags) + 1, 128))),
      // An even number keeps each window aligned for FFTW.
      d_own_reach(std::min(d_own_length - 1, d_length - sizes().batch_samples) / 4 * 2),
      d_forward(d_length, direction::forward),
      d_inverse(d_length, direction::inverse),
      d_own_forward(d_own_length, direction::forward),
      d_own{ {},
             samples(d_own_length),
             std::vector<double>(sizes().batches),
             std::vector<double>(sizes().batches) },
      d_batch(d_length),
      d_reference_spectrum(d_length),
      d_scratch(d_length),
      d_product(d_length),
      d_own_lags(d_own_length)
{
}

void batch_correlator::correlate_with_itself(const samples& reference, size_t batch, float scale)
{
    const size_t reach = d_own_reach;
    const size_t batch_samples = sizes().batch_samples;
    d_forward.of_window(reference,
                        static_cast<long>(batch * batch_samples) - static_cast<long>(reach),
                        d_scratch, d_product.data());
    volk_32fc_x2_multiply_conjugate_32fc(d_product.data(), d_product.data(),
                                         d_reference_spectrum.data(), d_length);
    d_inverse(d_product.data(), d_scratch.data());

    // Only a few lags are needed, which a shorter transform holds. The negative ones go last.
    const sample* zero_lag = &d_scratch[reach];
    const float factor = scale / static_cast<float>(d_own_length);
    combine(d_own_lags.data(), factor, zero_lag, 0, zero_lag, reach + 1);
    combine(&d_own_lags[d_own_length - reach], factor, d_scratch.data(), 0, d_scratch.data(),
            reach);
    auto& spectrum = d_own.spectra[batch];
    spectrum.resize(d_own_length + 1);
    d_own_forward(d_own_lags.data(), spectrum.data());
    // For the half lags (see row_maker.cc): the edge of this spectrum, less the narrower edge that
    // the measured correlations lose. Without it, a delay would be biased by 0.001 bins.
    spectrum[d_own_length] = spectrum[d_own_length / 2] - scale * d_product[d_length / 2];
    auto& total = d_own.total_spectrum;
    combine(total.data(), batch == 0 ? 0 : 1, (batch == 0 ? spectrum : total).data(), 1,
            spectrum.data(), d_own_length);

    d_own.shares[batch] = zero_lag->real() * scale;
    const double centre = energy_centre(d_batch.data(), batch_samples);
    d_own.centre_offsets[batch] = std::min(centre, static_cast<double>(batch_samples - 1)) -
                                  static_cast<double>(batch_samples - 1) / 2;
}

void batch_correlator::correlate(const observation& seen, const antenna_samples& signals,
                                 options chosen)
{
    const auto& reference = seen.reference;
    const size_t batch_samples = sizes().batch_samples;
    const double amplitude = std::sqrt(seen.reference_energy);
    const auto scale =
        static_cast<float>(chosen.scale / (amplitude * static_cast<double>(d_length)));
    while (d_rows.size() < signals.size()) {
        d_rows.emplace_back(sizes(), d_length);
    }
    for (auto& rows : d_rows) {
        rows.set_taper(chosen.tapers);
    }
    d_correlations.rows.resize(signals.size());
    d_own.spectra.resize(sizes().batches);
    for (size_t batch = 0, first = 0; batch < sizes().batches; ++batch, first += batch_samples) {
        const size_t count = std::min(batch_samples, reference.size() - first);
        combine(d_batch.data(), scale, &reference[first], 0, &reference[first], count);
        set_zero(d_batch.data() + count, batch_samples - count);
        d_forward(d_batch.data(), d_reference_spectrum.data());
        if (chosen.with_own) {
            correlate_with_itself(reference, batch,
                                  static_cast<float>(1 / (amplitude * chosen.scale)));
        }
        for (size_t antenna = 0; antenna < signals.size(); ++antenna) {
            d_forward.of_window(signals[antenna], static_cast<long>(first) + sizes().first_lag,
                                d_scratch, d_product.data());
            volk_32fc_x2_multiply_conjugate_32fc(d_rows[antenna].spectrum(batch), d_product.data(),
                                                 d_reference_spectrum.data(), d_length);
            d_rows[antenna].finish(batch, d_correlations.rows[antenna]);
        }
    }
}

} // namespace gr::otfs_isac::dsp
