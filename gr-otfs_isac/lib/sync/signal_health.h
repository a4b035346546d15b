// What a node can tell about its signal, apart from the paths. docs/messages.md defines each field.

#pragma once

#include <optional>

namespace gr::otfs_isac::dsp {

/// What a search far beyond the region makes of a burst.
struct survey_result {
    std::optional<double> strongest_delay_s;
    std::optional<double> carrier_offset_hz;
    std::optional<double> reference_match;
    std::optional<double> mirror_snr_db;
};

struct signal_health {
    double received_power = 0;
    double clipped_share = 0;
    double interference_power = 0;
    std::optional<double> direct_delay_s;
    std::optional<double> direct_snr_db;
    std::optional<double> distortion_db;
    std::optional<double> array_misfit;
    std::optional<double> calibration_misfit;
    std::optional<double> channel_spread_db;
    survey_result survey;
};

} // namespace gr::otfs_isac::dsp
