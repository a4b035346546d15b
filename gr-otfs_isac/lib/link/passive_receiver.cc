// The passive receiver's rounds: equalize, decode, rebuild the transmitted burst from the soft
// symbols, and estimate the paths against that reference.

#include "passive_receiver.h"

#include "core/require.h"

#include <algorithm>

namespace gr::otfs_isac::link {

namespace {

// A change 20 dB below the noise cannot alter any decision, whatever the thresholds.
constexpr double negligible_share = 0.01;

} // namespace

passive_receiver::passive_receiver(const waveform& shape, const search_settings& search,
                                   const equalizer_settings& equalizing,
                                   const passive_settings& limits, int antennas)
    : d_limits(limits),
      d_forms_one_beam(search.combining == combining_method::mvdr && antennas > 1),
      d_estimator(shape, search, antennas),
      d_equalizer(dsp::make_equalizer(shape, equalizing)),
      d_pilot(shape.burst_samples()),
      d_reference(d_pilot)
{
    require(shape.pilot_power > 0, "pilot_power", shape.pilot_power,
            "above 0 for a passive receiver");
    require(limits.max_rounds >= 1, "max_rounds", limits.max_rounds, "positive");
    d_equalizer->write_reference(d_pilot.data());
    if (shape.fec != fec_kind::none) {
        d_codec.emplace(shape);
        d_frames.resize(shape.frames_per_burst);
    }
}

void passive_receiver::receive(const dsp::sample* received, size_t count,
                               const std::vector<path_estimate>& predicted, std::int64_t number)
{
    d_estimator.begin(received, count, predicted, number);
    d_paths = d_estimator.estimate(d_pilot.data(), true);
    d_equalizer->begin();
    std::fill(d_frames.begin(), d_frames.end(), std::nullopt);
    d_rounds = 0;
    d_is_certain = false;
    while (!d_paths.lacks_direct_path && !d_estimator.received().empty() &&
           run_round(d_estimator.channel()) && d_rounds < d_limits.max_rounds) {
    }
}

bool passive_receiver::revise(const std::vector<path_estimate>& tracked)
{
    return !tracked.empty() && run_round(d_estimator.reconstructed_channel(tracked));
}

bool passive_receiver::knows_all_data() const
{
    return d_codec ? std::all_of(d_frames.begin(), d_frames.end(),
                                 [](const auto& frame) { return frame.has_value(); })
                   : d_is_certain;
}

/// Returns whether another round could gain anything.
bool passive_receiver::run_round(const dsp::fitted_paths& channel)
{
    ++d_rounds;
    const auto before = d_estimator.channel();
    // The pilot alone gives rough paths, on which a long equalization would be wasted.
    const bool is_coarse = d_rounds == 1 && d_limits.max_rounds > 1;
    std::vector<dsp::echo> paths(channel.paths.begin(), channel.paths.end());
    const auto beam = d_forms_one_beam ? dsp::strongest_beam(d_estimator.received(), paths)
                                       : dsp::antenna_samples{};
    d_equalizer->equalize(d_forms_one_beam ? beam : d_estimator.received(), std::move(paths), {},
                          is_coarse);
    const bool learned_frames = !channel.paths.empty() && decode_frames();
    d_equalizer->write_reference(d_reference.data());
    d_paths = d_estimator.estimate(d_reference.data());
    const auto after = d_estimator.channel();
    d_is_certain =
        d_rounds > 1 && d_equalizer->unknown_power() < negligible_share * after.noise_power;
    return !knows_all_data() &&
           (learned_frames || (is_coarse && !channel.paths.empty()) || has_moved(before, after));
}

bool passive_receiver::decode_frames()
{
    if (!d_codec) {
        return false;
    }
    const auto& ratios = d_equalizer->decide().log_likelihood_ratios;
    std::vector<std::uint8_t> bits(d_codec->frame_bits());
    bool learned = false;
    for (size_t frame = 0; frame < d_frames.size(); ++frame) {
        if (d_frames[frame]) {
            continue;
        }
        d_frames[frame] = d_codec->decode(&ratios[frame * bits.size()], frame);
        if (d_frames[frame]) {
            d_codec->encode(*d_frames[frame], frame, bits.data());
            d_equalizer->set_known(frame, bits.data());
            learned = true;
        }
    }
    return learned;
}

/// Whether the channel changed by enough to matter beside the noise, and by more than a tolerance.
bool passive_receiver::has_moved(const dsp::fitted_paths& before,
                                 const dsp::fitted_paths& after) const
{
    if (before.paths.size() != after.paths.size()) {
        return true;
    }
    const auto length = static_cast<double>(d_pilot.size());
    double power = 0;
    double gain_change = 0;
    double shift_change = 0;
    for (size_t path = 0; path < after.paths.size(); ++path) {
        const dsp::echo& was = before.paths[path];
        const dsp::echo& is = after.paths[path];
        // Gains are compared in the middle of the burst, where a Doppler error does not rotate
        // them.
        const auto rotation =
            dsp::phasor((is.at.doppler_cycles - was.at.doppler_cycles) * length / 2);
        for (size_t antenna = 0; antenna < is.gains.size(); ++antenna) {
            const double own = std::norm(is.gains[antenna]);
            power += own;
            gain_change += std::norm(is.gains[antenna] * rotation - was.gains[antenna]);
            shift_change += own * std::pow(dsp::distance_bins(is.at, was.at, d_pilot.size()), 2);
        }
    }

    // A shift of d bins changes an echo by (pi^2 / 3) d^2 of its power.
    return gain_change + dsp::pi * dsp::pi / 3 * shift_change >
               negligible_share * after.noise_power &&
           (gain_change > power * std::pow(d_limits.gain_tolerance, 2) ||
            shift_change > power * std::pow(d_limits.shift_tolerance_bins, 2));
}

} // namespace gr::otfs_isac::link
