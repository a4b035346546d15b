// Acquires the direct path, resamples the burst to it, and refines the CFO over the whole burst.

#include "clock_aligner.h"

#include "core/detection.h"
#include "core/require.h"

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

// Searched on each side of the last offset: 25 ppm of the paper's 0.5 s is 768 samples.
constexpr long reach_samples = 1024;

// Resampled on each side of the window, so that the interpolator's edges fall outside it.
constexpr size_t margin_samples = 32;

} // namespace

clock_aligner::clock_aligner(const waveform& shape, const search_settings& search, size_t window)
    : d_shape(shape),
      d_window(window),
      d_direct_samples(search.direct_delay_s * shape.sample_rate_hz()),
      d_reach_cycles(std::min(
          search.max_clock_error_ppm * 1e-6 * shape.carrier_hz / shape.sample_rate_hz(), 0.05)),
      d_offset{ search.time_offset_s * shape.sample_rate_hz(), 0,
                search.frequency_offset_hz / shape.sample_rate_hz() }
{
    require(search.max_clock_error_ppm >= 0 && search.max_clock_error_ppm <= max_drift * 1e6,
            "max_clock_error_ppm", search.max_clock_error_ppm, "from 0 to 25");
    require(std::abs(d_offset.late_samples) <= max_delay_samples, "time_offset_s",
            search.time_offset_s, "within 65536 samples");
    require(std::abs(d_offset.frequency_cycles) <= 0.25, "frequency_offset_hz",
            search.frequency_offset_hz, "within a quarter of the sample rate");
    if (search.sync == sync_method::shared_clock) {
        // Whole samples are taken out here, and the rest from what is reported.
        d_direct_lag = d_direct_samples + d_offset.late_samples - std::round(d_offset.late_samples);
        return;
    }
    d_direct_lag = std::round(d_direct_samples);
    d_search.emplace(shape.burst_samples(), 2 * reach_samples + 1);
    const double farthest = 2 + max_drift * static_cast<double>(window);
    d_resampler.emplace(window + 2 * margin_samples, -farthest - margin_samples, farthest);
}

burst_timing clock_aligner::timing() const
{
    return { d_search.has_value(), d_offset, direct_lag(), excess_delay_samples() };
}

size_t clock_aligner::wanted_samples() const
{
    return d_window + margin_samples +
           std::max(std::lround(d_offset.late_samples) + (d_search ? reach_samples : 0), 0L);
}

size_t clock_aligner::missing_samples() const
{
    return std::clamp(-std::lround(d_offset.late_samples), 0L, static_cast<long>(d_window));
}

bool clock_aligner::acquire(const samples& reference, bool is_pilot, const antenna_samples& raw)
{
    const long expected = std::lround(d_direct_samples + d_offset.late_samples);
    search_span span{ expected - reach_samples, 2 * reach_samples + 1, 0, d_reach_cycles };
    const bool is_impulse = d_shape.pilot == pilot_kind::impulse;
    const long period =
        is_impulse ? d_shape.delay_bins : static_cast<long>(d_shape.frame_samples());
    if (is_pilot && (is_impulse || d_shape.frames_per_burst > 1) && period < 2 * reach_samples) {
        // The pilot repeats, so only one period of it is searched. A radio's own delay makes a
        // first burst late rather than early.
        span.first_lag = expected - period / (d_is_locked ? 2 : 8);
        span.lags = period;
        span.reach_cycles =
            std::min(d_reach_cycles, is_impulse ? 0.45 / static_cast<double>(period) : 1);
    }
    const auto first = d_search->follow(reference, raw, span);
    if (!first) {
        return false;
    }
    const size_t piece = d_search->piece_samples();
    const size_t apart = reference.size() - piece;
    // A first guess of the drift, from the same path in the burst's last piece.
    if (!d_is_locked && apart >= 2 * piece) {
        const long reach = 2 + std::lround(max_drift * static_cast<double>(apart));
        const search_span near{ std::lround(first->at.delay_samples) - reach,
                                static_cast<size_t>(2 * reach + 1), first->at.doppler_cycles, 0 };
        if (const auto last = (*d_search)(reference, apart, raw, near)) {
            d_offset.drift =
                (last->at.delay_samples - first->at.delay_samples) / static_cast<double>(apart);
        }
    }
    d_is_locked = true;
    d_offset.drift = std::clamp(d_offset.drift, -max_drift, max_drift);
    d_offset.late_samples = first->at.delay_samples - d_direct_samples -
                            d_offset.drift * static_cast<double>(piece) / 2;
    d_offset.frequency_cycles = first->at.doppler_cycles;
    return true;
}

void clock_aligner::resample(double delay_samples, double drift, samples& signal)
{
    d_resampler->set_signal(signal.data(), signal.size());
    signal.resize(d_window);
    d_resampler->resample(delay_samples, drift, signal.data(), d_window);
}

/// The peak of the periodogram of the direct path's gain over the burst.
double clock_aligner::residual_cfo(const samples& reference, const antenna_samples& aligned) const
{
    const size_t piece = std::max<size_t>(d_search->piece_samples() / 8, 1);
    std::vector<std::vector<std::complex<double>>> sums(aligned.size());
    for (size_t antenna = 0; antenna < aligned.size(); ++antenna) {
        for (size_t at = 0; at + piece <= reference.size(); at += piece) {
            sums[antenna].push_back(
                dot(&reference[at], &aligned[antenna][at + direct_lag()], piece));
        }
    }
    const auto height = [&](double cycles) {
        const auto step = phasor(cycles * static_cast<double>(piece));
        double total = 0;
        for (const auto& pieces : sums) {
            std::complex<double> sum = 0;
            for (const auto value : pieces) {
                sum = sum * step + value;
            }
            total += std::norm(sum);
        }
        return total;
    };
    const double step_cycles = 0.5 / static_cast<double>(reference.size());
    const long reach = 2 * static_cast<long>(reference.size() / d_search->piece_samples());
    std::pair<double, double> best;
    for (long step = -reach; step <= reach; ++step) {
        const double cycles = static_cast<double>(step) * step_cycles;
        best = std::max(best, { height(cycles), cycles });
    }
    return highest_near(height, best.second, step_cycles / 4);
}

bool clock_aligner::align(const samples& reference, bool is_pilot, const antenna_samples& raw,
                          antenna_samples& aligned)
{
    if (d_search && !acquire(reference, is_pilot, raw)) {
        d_is_locked = false;
        return false;
    }
    const double shift_samples = d_offset.late_samples - excess_delay_samples();
    const long margin = d_search ? margin_samples : 0;
    const long first = std::lround(shift_samples) - margin;
    aligned.resize(raw.size());
    for (size_t antenna = 0; antenna < raw.size(); ++antenna) {
        auto& signal = aligned[antenna];
        signal.resize(d_window + 2 * margin);
        copy_window(signal, raw[antenna], first, signal.size());
        rotate(signal.data(), signal.data(), signal.size(), 0, -d_offset.frequency_cycles);
        if (d_search) {
            resample(static_cast<double>(first) - shift_samples, -d_offset.drift, signal);
        }
    }
    if (d_search) {
        remove_cfo(residual_cfo(reference, aligned), aligned);
    }
    return true;
}

void clock_aligner::remove_cfo(double frequency_cycles, antenna_samples& aligned)
{
    for (auto& signal : aligned) {
        rotate(signal.data(), signal.data(), signal.size(),
               frequency_cycles * static_cast<double>(d_window) / 2, -frequency_cycles);
    }
    d_offset.frequency_cycles += frequency_cycles;
}

void clock_aligner::remove_drift(double drift, antenna_samples& aligned)
{
    drift = std::clamp(drift, -max_drift, max_drift);
    for (auto& signal : aligned) {
        resample(drift * static_cast<double>(d_window) / 2, -drift, signal);
    }
    note_drift(drift);
}

void clock_aligner::note_drift(double drift)
{
    d_offset.drift += drift;
    d_offset.late_samples -= drift * static_cast<double>(d_window) / 2;
}

} // namespace gr::otfs_isac::dsp
