// The passive receiver's rounds: equalize, decode, rebuild the transmitted burst from the soft
// symbols, and estimate the paths against that reference.

#include "passive_receiver.h"

#include "core/require.h"
#include "sync/path_acquisition.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::otfs_isac::link {

namespace {

// A change 20 dB below the noise cannot alter any decision, whatever the thresholds.
constexpr double negligible_share = 0.01;

// Of the received power: what the static taps must have for a first equalization by them alone, and
// what that may leave unknown for its result to be kept.
constexpr double min_static_share = 0.7;
constexpr double max_unknown_share = 0.1;

// One linear step corrects a prediction that is off by up to about a third of a bin.
constexpr double max_predicted_std_bins = 0.1;
// An echo's main lobe and its first sidelobe.
constexpr double lobe_bins = 2;

/// The expected paths, or none unless all are precise and the pilot can tell their gains apart.
std::vector<dsp::predicted_shift> precise_shifts(const std::vector<dsp::expected_path>& expected,
                                                 size_t burst_samples, size_t pilot_period)
{
    const auto period = static_cast<double>(pilot_period);
    std::vector<dsp::predicted_shift> shifts;
    for (const auto& one : expected) {
        const auto [delay_variance, cross, ignored, doppler_variance] = one.covariance;
        const bool has_alias = std::any_of(shifts.begin(), shifts.end(), [&](const auto& other) {
            const double apart = std::abs(one.at.delay_samples - other.at.delay_samples);
            return apart > period / 2 && std::abs(std::remainder(apart, period)) < lobe_bins;
        });
        if (has_alias || std::sqrt(delay_variance) > max_predicted_std_bins ||
            std::sqrt(doppler_variance) * static_cast<double>(burst_samples) >
                max_predicted_std_bins) {
            return {};
        }
        shifts.push_back({ one.at, delay_variance, doppler_variance });
    }
    return shifts;
}

/// The taps of the static channel that stand out of the data, as paths from what was sent. A pilot
/// that repeats cannot tell apart two taps that lie one period apart, so those are left out.
std::vector<dsp::echo> significant_taps(const dsp::synchronized_burst& burst, size_t pilot_period)
{
    // The data gives a tap at most the mean power 1 / samples, and this in 5 % of them.
    const double min_power = 3 / static_cast<double>(burst.signals.reference.size());
    const auto& all = burst.statics->taps;
    std::vector<dsp::echo> taps;
    for (size_t index = 0; index < std::min(all.size(), pilot_period); ++index) {
        if (index + pilot_period >= all.size() && all[index].power() > min_power) {
            for (auto& gain : taps.emplace_back(all[index]).gains) {
                gain /= burst.signals.reference_scale;
            }
        }
    }
    return taps;
}

} // namespace

passive_receiver::passive_receiver(const waveform& shape, const search_settings& search,
                                   const equalizer_settings& equalizing,
                                   const passive_settings& limits, int antennas)
    : d_limits(limits),
      d_forms_one_beam(search.combining == combining_method::mvdr && antennas > 1),
      d_expects_direct_path(search.reject_static || search.sync == sync_method::direct_path),
      d_pilot_period(dsp::pilot_period(shape)),
      // A new echo's Doppler alias is only ruled out by a search against the pilot alone.
      d_may_start_from_tracks(!d_expects_direct_path && !d_forms_one_beam &&
                              limits.max_rounds > 2 &&
                              (shape.pilot == pilot_kind::spread ||
                               2 * search.max_doppler_hz * static_cast<double>(d_pilot_period) <
                                   shape.sample_rate_hz())),
      d_estimator(shape, search, antennas),
      d_equalizer(dsp::make_equalizer(shape, equalizing)),
      d_pilot(shape.burst_samples()),
      d_reference(d_pilot),
      d_next_reference(d_pilot),
      d_max_rounds(limits.max_rounds)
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

void passive_receiver::set_effort(dsp::node_effort effort)
{
    d_estimator.set_effort(effort);
    d_max_rounds =
        effort == dsp::node_effort::full ? d_limits.max_rounds : std::min(d_limits.max_rounds, 2);
}

void passive_receiver::receive(const dsp::sample* received, size_t count,
                               const std::vector<path_estimate>& predicted, std::int64_t number)
{
    d_estimator.begin(received, count, predicted, number);
    std::fill(d_frames.begin(), d_frames.end(), std::nullopt);
    d_rounds = 0;
    d_has_searched_data = d_is_certain = false;
    d_equalizer->begin();
    bool goes_on = false;
    const auto* burst = d_expects_direct_path ? &d_estimator.synchronize(d_pilot.data()) : nullptr;
    if (burst != nullptr && burst->lacks_direct_path) {
        d_paths = {};
        d_paths.lacks_direct_path = true;
        d_paths.health = burst->health;
    } else if (burst != nullptr && equalize_by_static_taps(*burst)) {
        goes_on = finish_round(true, true);
    } else if (d_may_start_from_tracks && !predicted.empty() && start_from_tracks()) {
        goes_on = finish_round(true, d_rounds == 0);
    } else {
        d_paths = d_estimator.estimate(d_pilot.data(), true);
        goes_on = !d_estimator.received().empty() && run_round(d_estimator.channel());
    }
    while (goes_on && d_rounds < d_max_rounds) {
        goes_on = run_round(d_estimator.channel());
    }
}

/// Where the tracks predict every path, two quick fits take the place of the searches against the
/// pilot and after the first round. This then equalizes for the second round too, unless the first
/// has given all data. Returns false if the pilot must be searched after all.
bool passive_receiver::start_from_tracks()
{
    const auto& burst = d_estimator.synchronize(d_pilot.data());
    const auto shifts = precise_shifts(d_estimator.all_expected(), d_pilot.size(), d_pilot_period);
    if (shifts.empty() || burst.signals.is_silent()) {
        return false;
    }
    d_channel = d_equalizer->equalize_predicted(d_estimator.received(), shifts, d_last_noise_power);
    if (d_channel.empty()) {
        return false;
    }
    decode_frames();
    if (!knows_all_data() && !d_equalizer->is_sure()) {
        ++d_rounds;
        equalize(d_channel, false);
    }
    return true;
}

/// Where a direct path and walls far outweigh the vehicles, the synchronizer's static channel gives
/// most of the data. No search against the pilot is then needed. Returns whether that is so.
bool passive_receiver::equalize_by_static_taps(const dsp::synchronized_burst& burst)
{
    if (!burst.has_statics() || d_limits.max_rounds == 1) {
        return false;
    }
    auto taps = significant_taps(burst, d_pilot_period);
    double power = 0;
    for (const auto& tap : taps) {
        power += tap.power();
    }
    // The received samples have unit power.
    if (power < min_static_share) {
        return false;
    }
    equalize(std::move(taps), true);
    if (d_equalizer->unknown_power() < max_unknown_share) {
        return true;
    }
    d_equalizer->begin();
    return false;
}

bool passive_receiver::revise(const std::vector<path_estimate>& tracked)
{
    return !tracked.empty() && !d_paths.lacks_direct_path &&
           run_round(d_estimator.reconstructed_channel(tracked));
}

bool passive_receiver::knows_all_data() const
{
    return d_codec ? std::all_of(d_frames.begin(), d_frames.end(),
                                 [](const auto& frame) { return frame.has_value(); })
                   : d_is_certain;
}

void passive_receiver::equalize(std::vector<dsp::echo> paths, bool is_coarse)
{
    const auto beam = d_forms_one_beam ? dsp::strongest_beam(d_estimator.received(), paths)
                                       : dsp::antenna_samples{};
    d_equalizer->equalize(d_forms_one_beam ? beam : d_estimator.received(), std::move(paths), {},
                          is_coarse);
}

/// Returns whether another round could gain anything.
bool passive_receiver::run_round(const dsp::fitted_paths& channel)
{
    // The pilot alone gives rough paths, on which a long equalization would be wasted.
    const bool is_coarse = d_rounds == 0 && d_limits.max_rounds > 1;
    const auto searched = d_estimator.channel().paths;
    d_channel.assign(searched.begin(), searched.end());
    equalize({ channel.paths.begin(), channel.paths.end() }, is_coarse);
    return finish_round(!channel.paths.empty(), is_coarse);
}

/// Decodes what has been equalized, and estimates the paths anew if that has changed the reference.
bool passive_receiver::finish_round(bool has_paths, bool was_coarse)
{
    ++d_rounds;
    const bool learned_frames = has_paths && decode_frames();
    d_equalizer->write_reference(d_next_reference.data());
    const bool has_news = !std::exchange(d_has_searched_data, true) ||
                          reference_change() > negligible_share * d_last_noise_power;
    if (has_news) {
        std::swap(d_reference, d_next_reference);
        d_paths = d_estimator.estimate(d_reference.data());
    }
    const auto after = d_estimator.channel();
    d_last_noise_power = after.noise_power;
    d_is_certain =
        d_equalizer->is_sure() ||
        (d_rounds > 1 && d_equalizer->unknown_power() < negligible_share * after.noise_power);
    if (knows_all_data()) {
        d_equalizer->set_noise_power(after.noise_power);
        return false;
    }
    return was_coarse ? has_paths || !after.paths.empty() : learned_frames || has_moved(after);
}

/// The mean power of the difference. The burst as sent and as received both have unit power.
double passive_receiver::reference_change() const
{
    constexpr size_t piece = 512;
    std::array<dsp::sample, piece> change;
    double sum = 0;
    for (size_t at = 0; at < d_reference.size(); at += piece) {
        sum += dsp::combine_and_measure(change.data(), 1, &d_next_reference[at], -1,
                                        &d_reference[at], std::min(piece, d_reference.size() - at));
    }
    return sum / static_cast<double>(d_reference.size());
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
bool passive_receiver::has_moved(const dsp::fitted_paths& after) const
{
    if (after.paths.size() > d_channel.size()) {
        return true;
    }
    const auto length = static_cast<double>(d_pilot.size());
    double power = 0;
    double gain_change = 0;
    double shift_change = 0;
    auto unmatched = d_channel;
    for (const dsp::echo& is : after.paths) {
        const auto nearest = std::min_element(
            unmatched.begin(), unmatched.end(), [&](const auto& one, const auto& other) {
                return dsp::distance_bins(is.at, one.at, d_pilot.size()) <
                       dsp::distance_bins(is.at, other.at, d_pilot.size());
            });
        const dsp::echo was = std::move(*nearest);
        unmatched.erase(nearest);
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
    for (const auto& gone : unmatched) {
        gain_change += gone.power() * static_cast<double>(gone.gains.size());
    }

    // A shift of d bins changes an echo by (pi^2 / 3) d^2 of its power.
    return gain_change + dsp::pi * dsp::pi / 3 * shift_change >
               negligible_share * after.noise_power &&
           (gain_change > power * std::pow(d_limits.gain_tolerance, 2) ||
            shift_change > power * std::pow(d_limits.shift_tolerance_bins, 2));
}

} // namespace gr::otfs_isac::link
