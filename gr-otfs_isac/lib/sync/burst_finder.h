// Burst detection: cuts the bursts from a continuous stream, and keeps none of the idle time.
//
// With a shared clock their times are known. Otherwise an energy detector finds where the power
// rises and falls a burst's length apart, first in a whole interval and then around each expected
// time. Correlation with the pilot confirms that place, and the time stamp gives the burst's
// number.

#pragma once

#include "core/observation.h"
#include "first_path_tracker.h"

#include <gnuradio/otfs_isac/capture_settings.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <cstdint>

namespace gr::otfs_isac::dsp {

/// When the burst of a number leaves, on the anchor's sample clock.
std::uint64_t burst_start_sample(const waveform& shape, std::int64_t number);

struct captured_burst {
    std::int64_t number = 0;
    samples values; ///< antennas interleaved
};

class burst_finder
{
public:
    burst_finder(const waveform& shape, const capture_settings& settings, int antennas);

    /// The stream goes on at this sample of its clock, or after a gap of unknown length.
    void jump_to(std::optional<std::int64_t> position);

    /// Takes samples until a burst is complete, and returns how many. Each antenna has a pointer,
    /// and `stride` values from one of its samples to the next.
    size_t push(const std::vector<const sample*>& antennas, size_t stride, size_t count);

    std::optional<captured_burst> take();

    /// Ends the stream. A burst that lacks only its tail can then still be taken.
    void flush();

    /// Passes over the samples that push() would not look at, and returns how many.
    std::int64_t skip_idle();
    size_t wanted_samples() const
    {
        return d_window_start + static_cast<std::int64_t>(d_window_samples) - d_position;
    }

    size_t antennas() const { return d_antennas; }
    bool is_locked() const { return d_is_aimed; }

private:
    size_t idle_samples() const { return std::max<std::int64_t>(d_window_start - d_position, 0); }
    void aim();
    void lose_lock();
    void add_powers(const std::vector<const sample*>& antennas, size_t stride, size_t first,
                    size_t count);
    std::pair<double, long> strongest_edge() const;
    void finish_window();
    std::optional<long> first_path_in_window(const std::vector<arrival>& arrivals);
    bool acquire_in_window();

    waveform d_shape;
    capture_settings d_settings;
    size_t d_antennas;
    long d_stamp_offset = 0; ///< from a burst's start; 0 where the interval has no room for one
    samples d_pilot;
    path_acquisition d_search;
    first_path_tracker d_first_path;
    std::optional<std::int64_t> d_epoch; ///< the first window in which a burst was found

    std::int64_t d_position = 0;
    bool d_is_aimed;
    std::int64_t d_mark = 0; ///< where the last burst's direct path began
    std::optional<std::int64_t> d_mark_number;
    std::int64_t d_bursts_on = 0; ///< from the mark to the window
    int d_misses = 0;
    int d_unstamped = 0;         ///< bursts found since the search, none of which could be numbered
    bool d_may_be_stamp = false; ///< the edges of a stamp look like those of a burst as long
    std::int64_t d_window_start = 0;
    size_t d_window_samples = 0;
    samples d_window;
    std::vector<float> d_powers; ///< of short pieces
    size_t d_summed_samples = 0;
    observation d_seen;
    std::optional<captured_burst> d_found;
};

} // namespace gr::otfs_isac::dsp
