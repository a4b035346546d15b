// Chooses each cluster and its signal, and keeps account of what the fits change.

#include "path_fit.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::otfs_isac::dsp {

namespace {

// A change elsewhere is ignored if its sidelobes have less than this energy over the noise.
constexpr double negligible_leak = 0.02;

// A path's covariance is taken from a cluster that holds all paths this near to it.
constexpr double close_bins = 1;

} // namespace

void path_fit::clear()
{
    d_paths.clear();
    d_histories.clear();
}

size_t path_fit::add(const echo& unit_echo, std::optional<size_t> expected)
{
    d_paths.push_back({ unit_echo, expected });
    d_histories.emplace_back();
    return d_paths.size() - 1;
}

std::vector<echo> path_fit::echoes() const
{
    std::vector<echo> result;
    result.reserve(d_paths.size());
    std::copy_if(d_paths.begin(), d_paths.end(), std::back_inserter(result),
                 [](const path& one) { return !one.is_gone; });
    return result;
}

void path_fit::begin_pass(const fit_setting& setting)
{
    d_setting = setting;
    d_improvement = d_change = 0;
    d_paths.erase(
        std::remove_if(d_paths.begin(), d_paths.end(), [](const path& one) { return one.is_gone; }),
        d_paths.end());
    d_histories.resize(d_paths.size());
    for (size_t number = 0; number < d_paths.size(); ++number) {
        auto& past = d_histories[number];
        past.subtracted = static_cast<const echo&>(d_paths[number]);
        past.subtracted_place = past.place = shape().place(past.subtracted.at);
        past.difference = 0;
        d_paths[number].last_change = std::exchange(d_paths[number].change, 0);
    }
}

size_t path_fit::count() const
{
    return std::count_if(d_paths.begin(), d_paths.end(),
                         [](const path& one) { return !one.is_gone; });
}

double path_fit::distance_bins(shift a, shift b) const
{
    return dsp::distance_bins(a, b, d_setting.residual->sizes.burst_samples);
}

std::vector<member> path_fit::neighbours(shift at, size_t most) const
{
    return chain(at, most, true);
}

std::vector<member> path_fit::chain(shift at, size_t most, bool cuts_at_gap) const
{
    // Prim's algorithm: the next to join is the path with the least gap to those so far.
    const auto length = static_cast<double>(d_setting.residual->sizes.burst_samples);
    std::vector<std::pair<double, size_t>> outside; // squared gap, and number
    outside.reserve(d_paths.size());
    for (size_t number = 0; number < d_paths.size(); ++number) {
        if (!d_paths[number].is_gone) {
            outside.emplace_back(HUGE_VAL, number);
        }
    }
    std::vector<member> near;
    near.reserve(std::min(most, outside.size()) + 1);
    double widest_gap = 0;
    size_t before_widest = most;
    while (!outside.empty()) {
        for (auto& [gap, number] : outside) {
            const shift other = d_paths[number].at;
            const double delay = other.delay_samples - at.delay_samples;
            const double doppler = (other.doppler_cycles - at.doppler_cycles) * length;
            gap = std::min(gap, delay * delay + doppler * doppler);
        }
        const auto next = std::min_element(outside.begin(), outside.end());
        const auto [gap, number] = *next;
        if (gap > limits().gap_bins * limits().gap_bins) {
            break;
        }
        if (2 * near.size() >= most && gap > widest_gap) {
            widest_gap = gap;
            before_widest = near.size();
        }
        if (near.size() == most) {
            near.resize(cuts_at_gap ? before_widest : most);
            break;
        }
        at = d_paths[number].at;
        near.push_back({ { at, d_paths[number].expected }, number });
        *next = outside.back();
        outside.pop_back();
    }
    return near;
}

/// Whether all of a member's close neighbours are members too.
bool path_fit::is_inside(const member& one, const std::vector<member>& members) const
{
    const auto is_close = [&](shift other) {
        return std::abs(other.delay_samples - one.at.delay_samples) < close_bins &&
               distance_bins(other, one.at) < close_bins;
    };
    return std::count_if(members.begin(), members.end(), [&](const member& other) {
               return is_close(other.at);
           }) == std::count_if(d_paths.begin(), d_paths.end(), [&](const path& other) {
               return !other.is_gone && is_close(other.at);
           });
}

cluster_fit& path_fit::open(const std::vector<member>& members, shift around)
{
    d_opened = members;
    d_cluster.begin(d_setting);
    const double least = negligible_leak * d_setting.noise_power;
    for (size_t number = 0; number < d_paths.size(); ++number) {
        const auto& one = d_paths[number];
        const auto& past = d_histories[number];
        const bool is_member = std::any_of(members.begin(), members.end(),
                                           [&](const member& in) { return in.number == number; });
        const auto leaks_to = [&](shift at) {
            return past.difference * std::pow(shape().envelope(one.at, at), 2) > least;
        };
        const bool leaks =
            !is_member && past.difference > least &&
            (leaks_to(around) || std::any_of(members.begin(), members.end(),
                                             [&](const member& in) { return leaks_to(in.at); }));
        if ((is_member || leaks) && !past.subtracted.gains.empty()) {
            d_cluster.add_to_signal(past.subtracted_place, past.subtracted.gains.data(), 1);
        }
        if (leaks && !one.is_gone) {
            d_cluster.add_to_signal(past.place, one.gains.data(), -1);
        }
    }
    d_cluster.place(members);
    std::vector<const complex*> gains;
    gains.reserve(members.size());
    for (const auto& one : members) {
        gains.push_back(d_paths[one.number].gains.data());
    }
    d_opened_merit = d_cluster.merit() - d_cluster.loss_with(gains);
    return d_cluster;
}

void path_fit::note_difference(size_t number)
{
    const auto& one = d_paths[number];
    auto& past = d_histories[number];
    past.place = shape().place(one.at);
    const auto& then = past.subtracted;
    // A shift of d bins changes an echo by (pi^2 / 3) d^2 of its energy.
    const double moved = std::min(std::pow(pi * distance_bins(one.at, then.at), 2) / 3, 2.0);
    past.difference = 0;
    for (size_t antenna = 0; antenna < one.gains.size(); ++antenna) {
        const complex gain_then = then.gains.empty() ? 0 : then.gains[antenna];
        past.difference += std::norm(one.gains[antenna] - gain_then) + moved * std::norm(gain_then);
    }
}

void path_fit::commit()
{
    const auto& fitted = d_cluster.paths();
    if (!fitted.empty() && fitted.back().number == d_paths.size()) {
        add({ fitted.back().at, std::vector<complex>(antennas()) }, {});
        d_opened.push_back(fitted.back());
    }
    for (const auto& opened : d_opened) {
        auto& one = d_paths[opened.number];
        one.is_gone = true;
        std::fill(one.gains.begin(), one.gains.end(), 0);
    }
    for (size_t index = 0; index < fitted.size(); ++index) {
        auto& one = d_paths[fitted[index].number];
        one.at = fitted[index].at;
        one.expected = fitted[index].expected;
        one.is_gone = false;
        for (size_t antenna = 0; antenna < one.gains.size(); ++antenna) {
            one.gains[antenna] = d_cluster.gain(index, antenna);
        }
    }

    // At a least-squares optimum, a change has the energy that it gains. Close paths' own
    // differences largely cancel, so they only say how to share that out.
    const double gained = d_cluster.merit() - d_opened_merit;
    d_improvement += gained;
    d_change += std::abs(gained);
    double differences = 1e-30;
    for (const auto& opened : d_opened) {
        note_difference(opened.number);
        differences += d_histories[opened.number].difference;
    }
    for (const auto& opened : d_opened) {
        d_paths[opened.number].change +=
            std::abs(gained) * d_histories[opened.number].difference / differences;
    }
}

std::vector<fitted_path> path_fit::described(bool with_gain_covariances)
{
    const size_t described_paths = std::max<size_t>(d_limits.paths, 16);
    std::vector<fitted_path> all(d_paths.size());
    for (size_t number = 0; number < d_paths.size(); ++number) {
        if (d_paths[number].is_gone || !all[number].gains.empty()) {
            continue;
        }
        const shift middle = d_paths[number].at;
        const auto members = chain(middle, described_paths, false);
        auto& cluster = open(members, middle);
        for (size_t index = 0; index < members.size(); ++index) {
            const auto& own = d_paths[members[index].number];
            auto& out = all[members[index].number];
            if (out.gains.empty() &&
                (members[index].number == number || is_inside(members[index], members))) {
                static_cast<echo&>(out) = static_cast<const echo&>(own);
                out.expected = own.expected;
                cluster.describe(index, with_gain_covariances, out);
            }
        }
    }
    all.erase(std::remove_if(all.begin(), all.end(),
                             [](const fitted_path& one) { return one.gains.empty(); }),
              all.end());
    return all;
}

} // namespace gr::otfs_isac::dsp
