// Tries each pairing of a present arrival with a known one, and keeps the origin that fits best.

#include "first_path_tracker.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// Two arrivals are the same path within half a resolution cell.
constexpr double same_path_samples = 0.5;

// A clock's prediction holds within this: a capture is cut at whole samples, which adds up to one
// to the last origin and to the step.
constexpr double clock_tolerance_samples = 2;

// A path is unchanged within this factor in power, 4 dB. Grazing a vehicle's edge costs 6 dB.
constexpr double steady_power_ratio = 2.5;

// An origin's score is a choice of weights. Each path that it pairs counts with its amplitude over
// the strongest's, and less if its power has changed. Each pair after the first confirms a spacing.
// The clock outweighs one pair but not two strong ones, so that a clock that jumps is overruled.
constexpr double changed_path_weight = 0.4;
constexpr double spacing_score = 0.6;
constexpr double clock_score = 1.5;
constexpr double first_path_score = 0.1; // it wins a tie

// A first path may stay unseen for this many bursts for each one in which it was seen. So a false
// one is soon given up, and a true one outlasts a bus at a red light. Nothing stands in for it
// without a wall, and then each burst uses up as much as it once earned.
constexpr long credit_per_burst = 20;
constexpr long max_credit = 2000;

bool is_steady(const arrival& now, const arrival& then)
{
    return now.power < steady_power_ratio * then.power &&
           then.power < steady_power_ratio * now.power;
}

} // namespace

/// A caller that does not number its bursts is taken to give each in turn.
double first_path_tracker::bursts_until(std::int64_t number) const
{
    return static_cast<double>(std::max<std::int64_t>(number - *d_number, 1));
}

std::optional<double> first_path_tracker::predicted(std::int64_t number) const
{
    if (!d_is_steady) {
        return {};
    }
    return d_origin + *d_step * bursts_until(number);
}

first_path_tracker::match first_path_tracker::matched(const std::vector<arrival>& arrivals,
                                                      double origin,
                                                      std::optional<double> predicted) const
{
    match result{ origin, -spacing_score };
    double highest = 0;
    for (const auto& one : arrivals) {
        highest = std::max(highest, one.power);
    }
    for (const auto& known : d_known) {
        const auto now = std::find_if(arrivals.begin(), arrivals.end(), [&](const arrival& one) {
            return std::abs(one.delay_samples - origin - known.delay_samples) < same_path_samples;
        });
        if (now == arrivals.end()) {
            continue;
        }
        result.score += spacing_score + std::sqrt(now->power / highest) *
                                            (is_steady(*now, known) ? 1 : changed_path_weight);
        if (&known == &d_known.front()) {
            result.first = &*now;
            result.score += first_path_score;
        } else {
            result.has_steady_wall = result.has_steady_wall || is_steady(*now, known);
        }
    }
    if (predicted && std::abs(origin - *predicted) < clock_tolerance_samples) {
        result.score += clock_score;
    }
    return result;
}

void first_path_tracker::note(double origin, std::int64_t number)
{
    if (d_number) {
        const double step = (origin - d_origin) / bursts_until(number);
        d_is_steady = d_step && std::abs(step - *d_step) < clock_tolerance_samples;
        // Averaging over some eight bursts takes the cuts' rounding out of the step.
        d_step = d_is_steady ? *d_step + (step - *d_step) / 8 : step;
    }
    d_origin = origin;
    d_number = number;
}

std::optional<first_path> first_path_tracker::locate(const std::vector<arrival>& arrivals,
                                                     std::int64_t number)
{
    const auto expected = predicted(number);
    match best;
    // The strongest is tried first, and so gives the origin among pairings that agree.
    auto by_power = arrivals;
    std::sort(by_power.begin(), by_power.end(),
              [](const arrival& a, const arrival& b) { return a.power > b.power; });
    for (const auto& now : by_power) {
        for (const auto& known : d_known) {
            const auto tried = matched(arrivals, now.delay_samples - known.delay_samples, expected);
            best = tried.score > best.score ? tried : best;
        }
    }

    const arrival& earliest = arrivals.front();
    if (d_credit > 0) {
        const arrival& first = d_known.front();
        const bool has_faded =
            best.first == nullptr || steady_power_ratio * best.first->power < first.power;
        const bool has_earlier =
            earliest.delay_samples < best.origin + first.delay_samples - 2 * same_path_samples;
        if (has_faded && best.has_steady_wall && !has_earlier) {
            --d_credit;
            note(best.origin, number);
            return first_path{ best.origin, earliest, true };
        }
        // All that is left is weak, and too late to be the first path: a vehicle's echo, perhaps.
        if (expected && steady_power_ratio * by_power.front().power < first.power &&
            earliest.delay_samples > *expected + first.delay_samples + clock_tolerance_samples) {
            d_credit -= credit_per_burst;
            return {};
        }
    }

    const bool is_known = best.first == &earliest;
    const double origin = earliest.delay_samples - (is_known ? d_known.front().delay_samples : 0);
    // A path that takes a known one's place may be a false alarm, and must be seen again soon.
    d_credit = is_known || d_known.empty()
                   ? std::min(std::max(d_credit, 0L) + credit_per_burst, max_credit)
                   : 1;
    d_known = arrivals;
    for (auto& known : d_known) {
        known.delay_samples -= origin;
    }
    note(origin, number);
    return first_path{ origin, earliest, false, !is_known };
}

void first_path_tracker::correct(double later_samples)
{
    d_origin += later_samples;
    for (auto& known : d_known) {
        known.delay_samples -= later_samples;
    }
}

} // namespace gr::otfs_isac::dsp
