// The windows that burst detection looks at, its energy detector, and its lock.

#include "burst_finder.h"

#include "core/require.h"
#include "time_stamp.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// The energy detector compares 512 samples on each side of an edge, which measures a power to 4 %,
// in steps of 16.
constexpr long piece = 16;
constexpr long edge_pieces = 32;

// How far it may be off: the pilot is searched within this, which is under half the paper's period.
constexpr long edge_error_samples = 96;

// Kept before a burst, for the precursors of the front ends' response: a little over its 12 taps.
constexpr long lead_samples = 16;

constexpr long min_slack_samples = piece * edge_pieces + 2 * edge_error_samples;

// Bursts lost in a row before a whole interval is searched again. A choice.
constexpr int max_misses = 3;

// The pilot repeats, so it is also found in a window that is whole frames off, as after a search
// that heard only noise. Such a window's power falls at one edge where a burst's would rise. Where
// the signal is too weak to show that, the stamp is missing.
constexpr double min_edge_contrast = 0.5;
constexpr int max_unstamped = 3;

} // namespace

std::uint64_t burst_start_sample(const waveform& shape, std::int64_t number)
{
    // Times may count from 1970, where a double no longer holds each sample.
    const double whole = std::round(shape.interval_samples());
    const double rest = shape.interval_samples() - whole;
    return number * std::llround(whole) +
           (std::abs(rest) < 1e-6 ? 0 : std::llround(static_cast<double>(number) * rest));
}

burst_finder::burst_finder(const waveform& shape, const capture_settings& settings, int antennas)
    : d_shape(shape.checked()),
      d_settings(settings),
      d_antennas(checked_antennas(antennas)),
      d_search(shape.burst_samples(), 2 * edge_error_samples + 1),
      d_is_aimed(!settings.acquire)
{
    require(settings.tail_samples >= 0 &&
                static_cast<size_t>(settings.tail_samples) <= 2 * max_delay_samples,
            "tail_samples", settings.tail_samples, "from 0 to 131072");
    if (settings.acquire) {
        const auto busy = static_cast<double>(shape.burst_samples() + settings.tail_samples +
                                              3 * min_slack_samples);
        require(shape.pilot_power > 0, "pilot_power", shape.pilot_power,
                "above 0 to acquire bursts");
        require(
            shape.interval_samples() >= busy && shape.interval_samples() <= 1 << 28,
            "burst_interval_s", shape.burst_interval_s,
            "long enough for 2112 idle samples after the echoes, and at most 268435456 samples");
        if (shape.interval_samples() >= busy + time_stamp::gap + time_stamp::length) {
            d_stamp_offset =
                static_cast<long>(shape.burst_samples() + settings.tail_samples + time_stamp::gap);
        }
        d_pilot = pilot_burst(shape);
    }
    jump_to(0);
}

void burst_finder::lose_lock()
{
    d_is_aimed = false;
    d_mark_number.reset();
    d_unstamped = 0;
    d_window_start = d_position;
    d_window_samples =
        std::llround(d_shape.interval_samples()) + d_shape.burst_samples() + 2 * min_slack_samples;
    d_powers.clear();
    d_summed_samples = 0;
}

void burst_finder::jump_to(std::optional<std::int64_t> position)
{
    d_position = position.value_or(d_position);
    if (d_is_aimed && (position || !d_settings.acquire)) {
        aim();
    } else {
        lose_lock();
    }
}

/// Chooses the next window that is still wholly to come.
void burst_finder::aim()
{
    const double interval = d_shape.interval_samples();
    const double tolerance = d_settings.max_clock_error_ppm * 1e-6;
    long slack = 0;
    d_bursts_on = std::llround(static_cast<double>(d_position - d_mark) / interval) - 2;
    do {
        ++d_bursts_on;
        if (d_settings.acquire) {
            slack =
                min_slack_samples +
                std::lround(std::min(tolerance * static_cast<double>(std::abs(d_bursts_on)), 0.25) *
                            interval);
        }
        d_window_start =
            d_mark + static_cast<std::int64_t>(burst_start_sample(d_shape, d_bursts_on)) - slack;
    } while (d_window_start < d_position);
    const size_t heard = d_shape.burst_samples() + d_settings.tail_samples;
    d_window_samples =
        d_settings.acquire
            ? (d_stamp_offset > 0 ? d_stamp_offset + time_stamp::length : heard) + 2 * slack
            : std::min(heard, static_cast<size_t>(interval + 1e-3));
    d_is_aimed = true;
    d_window.clear();
    d_powers.clear();
    d_summed_samples = 0;
}

void burst_finder::add_powers(const std::vector<const sample*>& antennas, size_t stride,
                              size_t first, size_t count)
{
    d_powers.resize((d_summed_samples + count + piece - 1) / piece);
    for (size_t done = 0; done < count;) {
        const size_t length = std::min(count - done, piece - d_summed_samples % piece);
        float sum = 0;
        for (const sample* values : antennas) {
            for (size_t n = first + done; n < first + done + length; ++n) {
                sum += std::norm(values[n * stride]);
            }
        }
        d_powers[d_summed_samples / piece] += std::isfinite(sum) ? sum : 0;
        d_summed_samples += length;
        done += length;
    }
}

/// Of the likeliest burst in the window: the ratio of its power to that around it, and the sample
/// at which it begins.
std::pair<double, long> burst_finder::strongest_edge() const
{
    std::vector<double> sums(d_powers.size() + 1);
    std::inclusive_scan(d_powers.begin(), d_powers.end(), sums.begin() + 1, std::plus<>(), 0.0);
    const auto mean = [&](long first, long count) {
        return (sums[first + count] - sums[first]) / static_cast<double>(count);
    };
    const long busy =
        std::max(static_cast<long>(d_shape.burst_samples() -
                                   (d_shape.has_prefix() ? 0 : d_shape.cyclic_prefix)) /
                     piece,
                 1L);
    const long inner = std::min(edge_pieces, busy);
    const double floor = 1e-6 * mean(0, static_cast<long>(d_powers.size())) + 1e-37;
    std::pair<double, long> best{ 0, edge_pieces };
    const long following = d_is_aimed && d_stamp_offset > 0
                               ? (d_stamp_offset + static_cast<long>(time_stamp::length)) / piece
                               : busy;
    for (long at = edge_pieces; at + following + edge_pieces < static_cast<long>(sums.size());
         ++at) {
        const double inside =
            std::min({ mean(at, inner), mean(at, busy), mean(at + busy - inner, inner) });
        const double outside =
            std::max(mean(at - edge_pieces, edge_pieces), mean(at + busy, edge_pieces));
        best = std::max(best, { inside / (outside + floor), at });
    }
    return { best.first, best.second * piece };
}

/// Where the direct path begins in the window, or would if it were not blocked.
std::optional<long> burst_finder::first_path_in_window(const std::vector<arrival>& arrivals)
{
    // The tracker is given each arrival's lateness, which is small enough for a double to hold.
    d_epoch = d_epoch.value_or(d_window_start);
    const std::int64_t elapsed = d_window_start - *d_epoch;
    const std::int64_t bursts =
        std::llround(static_cast<double>(elapsed) / d_shape.interval_samples());
    const auto window_late = static_cast<double>(
        elapsed - static_cast<std::int64_t>(burst_start_sample(d_shape, bursts)));
    auto lasting = arrivals;
    for (auto& one : lasting) {
        one = { one.delay_samples + window_late, one.power * std::pow(d_seen.received_scale, 2) };
    }
    const auto found = d_first_path.locate(lasting, bursts);
    return found ? std::optional(std::lround(found->delay_samples - window_late)) : std::nullopt;
}

bool burst_finder::acquire_in_window()
{
    if (!all_finite(d_window.data(), d_window.size())) {
        return false;
    }
    d_seen.set_received(d_window.data(), d_window_samples, d_antennas);
    const double rate_hz = d_shape.sample_rate_hz();
    const double tolerance = d_settings.max_clock_error_ppm * 1e-6;
    search_span span{ 0, 2 * edge_error_samples + 1, 0,
                      max_cfo_cycles(d_shape, d_settings.max_clock_error_ppm) };
    span.lags = std::min(span.lags, pilot_period(d_shape));
    span.max_lead_samples = max_pilot_lead(d_shape);
    const auto [contrast, edge] = strongest_edge();
    if (!d_mark_number && contrast < min_edge_contrast) {
        return false;
    }
    span.first_lag = edge - static_cast<long>(span.lags / 2);
    const auto strongest = d_search.follow(d_pilot, d_seen.received, span);
    if (!strongest) {
        return false;
    }
    const auto first_path = first_path_in_window(strongest->arrivals);
    if (!first_path) {
        return false;
    }
    const long arrival = *first_path;
    std::optional<std::int64_t> number;
    if (d_stamp_offset > 0) {
        const auto offset = static_cast<double>(d_stamp_offset);
        number = time_stamp::read(
            d_seen.received, { strongest->at.delay_samples + offset, strongest->at.doppler_cycles },
            1 + std::lround(tolerance * offset));
    }
    d_mark = d_window_start + arrival;
    if (!number && d_mark_number) {
        number = *d_mark_number + d_bursts_on;
    } else if (!number && !d_settings.needs_stamp) {
        number = std::llround(static_cast<double>(d_mark) / d_shape.interval_samples());
    }
    d_mark_number = number;
    if (number && *number >= 0) {
        const long first =
            arrival - std::lround(d_settings.direct_delay_s * rate_hz) - lead_samples;
        d_found = { *number,
                    samples((d_shape.burst_samples() + d_settings.tail_samples + lead_samples) *
                            d_antennas) };
        copy_window(d_found->values, d_window, first * static_cast<long>(d_antennas),
                    d_found->values.size());
    }
    return true;
}

void burst_finder::finish_window()
{
    if (!d_settings.acquire) {
        d_found = { d_bursts_on, std::exchange(d_window, {}) };
    } else if (!d_is_aimed) {
        d_mark = d_window_start + strongest_edge().second;
        d_misses = max_misses - 1; // nothing has confirmed it yet
        d_may_be_stamp = d_stamp_offset > 0;
    } else if (acquire_in_window()) {
        d_misses = 0;
        d_may_be_stamp = false;
        if (!d_mark_number && ++d_unstamped >= max_unstamped) {
            lose_lock();
            return;
        }
    } else if (std::exchange(d_may_be_stamp, false)) {
        d_mark -= d_stamp_offset;
    } else if (++d_misses >= max_misses) {
        lose_lock();
        return;
    }
    aim();
}

size_t burst_finder::push(const std::vector<const sample*>& antennas, size_t stride, size_t count)
{
    size_t done = 0;
    while (done < count && !d_found) {
        const size_t idle = idle_samples();
        const size_t missing = wanted_samples();
        const size_t length = std::min(count - done, idle > 0 ? idle : missing);
        if (idle == 0 && d_settings.acquire) {
            add_powers(antennas, stride, done, length);
        }
        if (idle == 0 && d_is_aimed) {
            d_window.reserve(d_window_samples * d_antennas);
            d_window.resize(d_window.size() + length * d_antennas);
            sample* into = &d_window[d_window.size() - length * d_antennas];
            for (size_t antenna = 0; antenna < d_antennas; ++antenna) {
                for (size_t n = 0; n < length; ++n) {
                    into[n * d_antennas + antenna] = antennas[antenna][(done + n) * stride];
                }
            }
        }
        done += length;
        d_position += static_cast<std::int64_t>(length);
        if (length == missing) {
            finish_window();
        }
    }
    return done;
}

std::int64_t burst_finder::skip_idle()
{
    const auto idle = static_cast<std::int64_t>(idle_samples());
    d_position += idle;
    return idle;
}

void burst_finder::flush()
{
    if (!d_settings.acquire && d_window.size() >= d_shape.burst_samples() * d_antennas) {
        finish_window();
    }
}

std::optional<captured_burst> burst_finder::take() { return std::exchange(d_found, std::nullopt); }

} // namespace gr::otfs_isac::dsp
