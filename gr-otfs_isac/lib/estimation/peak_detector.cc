// A peak is taken if its amplitude exceeds the threshold's by more than sidelobes can explain.

#include "peak_detector.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// A peak's place is interpolated from a grid, so its height may be a little low. It is worth
// refining from this share of the threshold. A choice, with which the tests meet the set false
// alarm rate.
constexpr double lone_share = 0.85;

// Where an echo's main lobe overlaps that of a fitted path, the fit has absorbed part of its
// energy, taken as half. Main lobes reach one bin to each side, and are 13 dB down at 0.8.
constexpr double overlapping_share = 0.5;
constexpr double overlap_bins = 1.6;

// A path that has just been fitted may hide others, which only the next map shows as peaks. Their
// sidelobes are taken to be at most this share of the amplitude of its own.
constexpr double hidden_amplitude = 0.5;

// The map still holds the data's random sidelobes of what this pass has fitted. They pass this
// energy over their mean once in 20000 cells. Unlike noise, they add up in phase across an array.
constexpr double random_sidelobe = 10;

// A peak this far outside the region is only fitted to remove its sidelobes, which one path does.
constexpr double outside_samples = 3;

double energy_of(const std::vector<with_slopes>& projections)
{
    double sum = 0;
    for (const auto& one : projections) {
        sum += std::norm(one[0]);
    }
    return sum;
}

} // namespace

peak_detector::peak_detector(const ambiguity_map& map, path_fit& fit, const search_input& input,
                             const search_region& region, double min_energy)
    : d_fit(&fit),
      d_input(&input),
      d_region(region),
      d_min_energy(min_energy),
      d_peaks(map.peaks((fit.paths().empty() ? lone_share : overlapping_share) * min_energy))
{
    std::reverse(d_peaks.begin(), d_peaks.end());
}

bool peak_detector::overlaps_path(shift at) const
{
    return std::any_of(
        d_fit->paths().begin(), d_fit->paths().end(), [&](const path_fit::path& one) {
            return std::abs(one.at.delay_samples - at.delay_samples) < overlap_bins &&
                   !one.is_gone && d_fit->distance_bins(one.at, at) < overlap_bins;
        });
}

bool peak_detector::is_ripple(const peak& top) const
{
    constexpr double same_doppler_bins = 0.25; // half the map's spacing
    const auto& ripple = d_input->ripple;
    const auto antennas = static_cast<double>(d_fit->antennas());
    return std::any_of(d_fit->paths().begin(), d_fit->paths().end(), [&](const echo& source) {
        return std::abs(top.at.delay_samples - source.at.delay_samples) < ripple.reach_samples &&
               top.energy < ripple.share * source.power() * antennas &&
               d_fit->distance_bins({ 0, top.at.doppler_cycles }, { 0, source.at.doppler_cycles }) <
                   same_doppler_bins;
    });
}

/// Far from its peak, an echo's sinc goes on with nearly the same height and the opposite sign at
/// each further lag. A path's own peak has nulls there. This tells the sidelobes of echoes that
/// cannot be fitted, such as those beyond the delays searched.
bool peak_detector::is_sinc_tail(cluster_fit& signal, shift at) const
{
    const auto middle = signal.project(at);
    double continued = 0;
    double sides = 0;
    for (const double lags : { -3, -2, 2, 3 }) {
        const shift beside{ at.delay_samples + lags, at.doppler_cycles };
        if (!d_fit->covers(beside)) {
            continue;
        }
        const auto& there = signal.project(beside);
        for (size_t antenna = 0; antenna < there.size(); ++antenna) {
            continued += (std::abs(lags) == 2 ? 1 : -1) *
                         (std::conj(middle[antenna][0]) * there[antenna][0]).real();
        }
        ++sides;
    }
    return continued > 0.6 * sides * energy_of(middle);
}

/// A bound on what the fit's changes in this pass may have left at a shift.
double peak_detector::misfit_amplitude(shift at) const
{
    double energy = 0;
    for (const auto& one : d_fit->paths()) {
        energy += one.change * std::pow(d_fit->shape().envelope(one.at, at), 2);
    }
    return hidden_amplitude * std::sqrt(energy);
}

std::optional<shift> peak_detector::next()
{
    const size_t burst_samples = d_input->signals->reference.size();
    while (!d_peaks.empty()) {
        peak top = d_peaks.back();
        d_peaks.pop_back();
        const bool overlaps = overlaps_path(top.at);
        const double needed =
            std::sqrt((overlaps ? overlapping_share : lone_share) * d_min_energy) +
            sidelobe_amplitude(d_left, top.at, burst_samples);
        if (std::sqrt(top.energy) < needed ||
            std::abs(top.at.doppler_cycles) > d_input->max_doppler_cycles) {
            continue;
        }
        auto& signal = d_fit->open({}, top.at);
        top.energy = energy_of(signal.project(top.at));
        if (std::sqrt(top.energy) < needed) {
            continue;
        }
        if (std::sqrt(top.energy) < needed + misfit_amplitude(top.at) ||
            top.energy < random_sidelobe * d_fit->change() / static_cast<double>(burst_samples)) {
            d_some_must_wait = true;
            continue;
        }
        const bool is_outside =
            top.at.delay_samples < d_region.min_delay_samples - outside_samples ||
            top.at.delay_samples > d_region.max_delay_samples + outside_samples;
        if (!d_fit->covers(top.at) || (is_outside && overlaps) || is_ripple(top)) {
            d_left.push_back(top);
        } else if (!is_sinc_tail(signal, top.at)) {
            return top.at;
        }
    }
    return {};
}

} // namespace gr::otfs_isac::dsp
