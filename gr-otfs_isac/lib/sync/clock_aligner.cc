// Acquires the direct path, resamples the burst to it, and refines the CFO over the whole burst.

#include "clock_aligner.h"

#include "core/require.h"
#include "leading_path.h"
#include "periodogram.h"

#include <algorithm>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// Searched on each side of the last offset: 25 ppm of the paper's 0.5 s is 768 samples.
constexpr long reach_samples = 1024;

// Resampled on each side of the window, so that the interpolator's edges fall outside it.
constexpr size_t margin_samples = 32;

// A CFO of so many Doppler bins changes the burst by 1e-4 of its energy. front_end_correction
// measures such a one better, since it knows all static paths, and removes it in one linear step.
constexpr double small_cfo_bins = 0.005;

/// As copy_window(), with a frequency shift whose phase is zero at out[0].
void copy_rotated(samples& out, const samples& signal, long first, double cycles)
{
    const auto count = static_cast<long>(out.size());
    const long begin = std::clamp(-first, 0L, count);
    const long end = std::clamp(static_cast<long>(signal.size()) - first, begin, count);
    set_zero(out.data(), begin);
    if (begin < end) {
        rotate(&out[begin], &signal[first + begin], end - begin,
               cycles * static_cast<double>(begin), cycles);
    }
    set_zero(out.data() + end, count - end);
}

} // namespace

clock_aligner::clock_aligner(const waveform& shape, const search_settings& search, size_t window)
    : d_shape(shape),
      d_window(window),
      d_direct_samples(search.direct_delay_s * shape.sample_rate_hz()),
      d_latest_samples(search.max_delay_s * shape.sample_rate_hz()),
      d_reach_cycles(max_cfo_cycles(shape, search.max_clock_error_ppm))
{
    auto& offset = d_timing.offset;
    offset = { search.time_offset_s * shape.sample_rate_hz(), 0,
               search.frequency_offset_hz / shape.sample_rate_hz() };
    require(search.max_clock_error_ppm >= 0 && search.max_clock_error_ppm <= max_drift * 1e6,
            "max_clock_error_ppm", search.max_clock_error_ppm, "from 0 to 25");
    require(std::abs(offset.late_samples) <= max_delay_samples, "time_offset_s",
            search.time_offset_s, "within 65536 samples");
    require(std::abs(offset.frequency_cycles) <= 0.25, "frequency_offset_hz",
            search.frequency_offset_hz, "within a quarter of the sample rate");
    if (search.sync == sync_method::shared_clock) {
        // Whole samples are taken out here, and the rest from what is reported.
        d_timing.excess_delay_samples = offset.late_samples - std::round(offset.late_samples);
        d_timing.direct_delay_samples = d_direct_samples + d_timing.excess_delay_samples;
        return;
    }
    d_timing.follows_direct_path = true;
    d_search.emplace(shape.burst_samples(), 2 * reach_samples + 1);
    const double farthest = 2 + max_drift * static_cast<double>(window);
    d_resampler.emplace(window + 2 * margin_samples, -farthest - margin_samples, farthest);
}

size_t clock_aligner::wanted_samples() const
{
    return d_window + margin_samples +
           std::max(std::lround(d_timing.offset.late_samples) + (d_search ? reach_samples : 0), 0L);
}

size_t clock_aligner::missing_samples() const
{
    return std::clamp(std::lround(d_timing.excess_delay_samples - d_timing.offset.late_samples), 0L,
                      static_cast<long>(d_window));
}

search_span clock_aligner::span_for(bool is_pilot) const
{
    const long expected = std::lround(d_direct_samples + d_timing.offset.late_samples);
    search_span span{ expected - reach_samples, 2 * reach_samples + 1, 0, d_reach_cycles,
                      reach_samples };
    const bool is_impulse = d_shape.pilot == pilot_kind::impulse;
    const auto period = static_cast<long>(pilot_period(d_shape));
    if (is_pilot && (is_impulse || d_shape.frames_per_burst > 1) && period < 2 * reach_samples) {
        // The pilot repeats, so only one period of it is searched. A radio's own delay makes a
        // first burst late rather than early.
        span.first_lag = expected - period / (d_is_locked ? 2 : 8);
        span.lags = period;
        span.reach_cycles =
            std::min(d_reach_cycles, is_impulse ? 0.45 / static_cast<double>(period) : 1);
        span.max_lead_samples = max_pilot_lead(d_shape);
    }
    return span;
}

/// From where the burst's last piece has the path that its first piece has.
void clock_aligner::guess_drift(const samples& reference, const antenna_samples& raw,
                                shift strongest)
{
    const size_t piece = d_search->piece_samples();
    const size_t apart = reference.size() - piece;
    if (apart < 2 * piece) {
        return;
    }
    const long reach = 2 + std::lround(max_drift * static_cast<double>(apart));
    const search_span near{ std::lround(strongest.delay_samples) - reach,
                            static_cast<size_t>(2 * reach + 1), strongest.doppler_cycles, 0 };
    if (const auto last = (*d_search)(reference, apart, raw, near)) {
        d_timing.offset.drift =
            (last->at.delay_samples - strongest.delay_samples) / static_cast<double>(apart);
    }
}

bool clock_aligner::acquire(const samples& reference, bool is_pilot, const observation& raw,
                            std::int64_t number)
{
    auto strongest = d_search->follow(reference, raw.received, span_for(is_pilot));
    if (!strongest) {
        return false;
    }
    for (auto& one : strongest->arrivals) {
        one.power *= std::pow(raw.received_scale, 2);
    }
    const auto first = d_first_path.locate(strongest->arrivals, number);
    if (!first) {
        return false;
    }
    // The path that is put on a whole sample must be one of the static channel's.
    const double room_samples = d_latest_samples - d_direct_samples;
    double lead_samples = strongest->at.delay_samples - first->delay_samples;
    const double earliest_samples = first->earliest.delay_samples - first->delay_samples;
    if (lead_samples > room_samples) {
        lead_samples = earliest_samples;
    }
    if (first->is_blocked && lead_samples > room_samples) {
        return false;
    }
    const bool was_locked = std::exchange(d_is_locked, true);
    if (!was_locked) {
        guess_drift(reference, raw.received, strongest->at);
    }
    d_timing.offset.drift = std::clamp(d_timing.offset.drift, -max_drift, max_drift);
    d_timing.offset.late_samples =
        first->delay_samples - d_direct_samples -
        d_timing.offset.drift * static_cast<double>(d_search->piece_samples()) / 2;
    // The last burst's CFO is far finer than the bank's, whose bins are half of one over the piece.
    auto& cfo_cycles = d_timing.offset.frequency_cycles;
    const double moved_bins = std::abs(strongest->at.doppler_cycles - cfo_cycles) * 2 *
                              static_cast<double>(d_search->piece_samples());
    cfo_cycles = was_locked && moved_bins < 0.6 ? cfo_cycles : strongest->at.doppler_cycles;
    if (first->is_new) {
        d_first_from_peak = {};
    }
    d_first_from_peak.begin_burst();
    d_timing.is_blocked = first->is_blocked;
    d_timing.strongest_lag =
        std::lround(d_direct_samples + std::clamp(lead_samples, 0.0, room_samples));
    d_timing.direct_delay_samples = static_cast<double>(d_timing.strongest_lag) - lead_samples;
    d_timing.excess_delay_samples = d_timing.direct_delay_samples - d_direct_samples;
    d_earliest_peak = d_timing.direct_delay_samples + earliest_samples;
    return true;
}

void clock_aligner::refine_origin(const clutter_filter& statics, double noise_power)
{
    if (!d_search || d_timing.is_blocked) {
        return;
    }
    auto [peak_samples, first] = leading_path(statics, d_earliest_peak, noise_power);
    // The whole burst shows a weaker path than acquisition does from a piece of it. One that the
    // fit has not reached is over two samples earlier.
    if (const double earliest = earliest_peak(statics); earliest < first.at.delay_samples - 2) {
        const echo earlier = leading_path(statics, earliest, noise_power).first;
        first = is_significant(earlier, statics, noise_power) ? earlier : first;
    }
    // Slow vehicles near the baseline disturb the resolved paths more than they do the peak.
    d_first_from_peak.note(first.at.delay_samples - peak_samples);
    d_direct = { { peak_samples + d_first_from_peak.median(), 0 }, first.gains };
    const double later_samples = d_direct.at.delay_samples - d_timing.direct_delay_samples;
    d_timing.direct_delay_samples += later_samples;
    d_timing.excess_delay_samples += later_samples;
    d_timing.offset.late_samples += later_samples;
    d_first_path.correct(later_samples);
}

void clock_aligner::resample(double delay_samples, double drift, samples& signal)
{
    d_resampler->set_signal(signal.data(), signal.size());
    signal.resize(d_window);
    d_resampler->resample(delay_samples, drift, signal.data(), d_window);
}

/// From the direct path's gain over the burst. While that is blocked, the strongest path serves.
double clock_aligner::residual_cfo(const samples& reference, const antenna_samples& aligned) const
{
    const size_t piece = std::max<size_t>(d_search->piece_samples() / 8, 1);
    const long lag =
        d_timing.is_blocked ? d_timing.strongest_lag : std::max(std::lround(d_earliest_peak), 0L);
    batch_sums sums(aligned.size());
    for (size_t antenna = 0; antenna < aligned.size(); ++antenna) {
        for (size_t at = 0; at + piece <= reference.size(); at += piece) {
            sums[antenna].push_back(dot(&reference[at], &aligned[antenna][at + lag], piece));
        }
    }
    return periodogram_peak(sums, piece, 1 / static_cast<double>(d_search->piece_samples()));
}

bool clock_aligner::align(const samples& reference, bool is_pilot, const observation& raw,
                          std::int64_t number, antenna_samples& aligned)
{
    if (d_search && !acquire(reference, is_pilot, raw, number)) {
        d_is_locked = false;
        return false;
    }
    const double shift_samples = d_timing.offset.late_samples - d_timing.excess_delay_samples;
    const long margin = d_search ? margin_samples : 0;
    const long first = std::lround(shift_samples) - margin;
    aligned.resize(raw.received.size());
    for (size_t antenna = 0; antenna < raw.received.size(); ++antenna) {
        auto& signal = aligned[antenna];
        signal.resize(d_window + 2 * margin);
        copy_rotated(signal, raw.received[antenna], first, -d_timing.offset.frequency_cycles);
        if (d_search) {
            resample(static_cast<double>(first) - shift_samples, -d_timing.offset.drift, signal);
        }
    }
    if (d_search) {
        const double cfo_cycles = residual_cfo(reference, aligned);
        if (is_pilot || std::abs(cfo_cycles) * static_cast<double>(d_window) > small_cfo_bins) {
            remove_cfo(cfo_cycles, aligned);
        }
    }
    return true;
}

void clock_aligner::remove_cfo(double frequency_cycles, antenna_samples& aligned)
{
    for (auto& signal : aligned) {
        rotate(signal.data(), signal.data(), signal.size(),
               frequency_cycles * static_cast<double>(d_window) / 2, -frequency_cycles);
    }
    d_timing.offset.frequency_cycles += frequency_cycles;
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
    d_timing.offset.drift += drift;
    d_timing.offset.late_samples -= drift * static_cast<double>(d_window) / 2;
}

} // namespace gr::otfs_isac::dsp
