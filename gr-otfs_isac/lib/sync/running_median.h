// The median of a small correction over the last bursts. It keeps what a site's walls and road do
// to every burst, and leaves out what passing vehicles do to a few.

#pragma once

#include <algorithm>
#include <cmath>
#include <deque>
#include <vector>

namespace gr::otfs_isac::dsp {

class running_median
{
public:
    /// The next value belongs to a new burst. Until then, each replaces the last.
    void begin_burst() { d_is_new_burst = true; }

    void note(double value)
    {
        if (d_is_new_burst) {
            d_values.push_front(value);
            d_values.resize(std::min(d_values.size(), bursts));
            d_is_new_burst = false;
        }
        d_values.front() = value;
    }

    size_t count() const { return d_values.size(); }
    double median() const { return median_of({ d_values.begin(), d_values.end() }); }

    /// The standard deviation that Gaussian values with this median absolute deviation have.
    double deviation() const
    {
        const double middle = median();
        std::vector<double> distances(d_values.size());
        std::transform(d_values.begin(), d_values.end(), distances.begin(),
                       [&](double value) { return std::abs(value - middle); });
        return 1.48 * median_of(distances);
    }

private:
    // At ten bursts a second, twice the time in which a vehicle passes a node's baseline.
    static constexpr size_t bursts = 31;

    /// Of an even number, the middle value that is nearer to zero. Of none, zero.
    static double median_of(std::vector<double> values)
    {
        if (values.empty()) {
            return 0;
        }
        std::sort(values.begin(), values.end());
        const double low = values[(values.size() - 1) / 2];
        const double high = values[values.size() / 2];
        return std::abs(low) < std::abs(high) ? low : high;
    }

    std::deque<double> d_values; ///< newest first
    bool d_is_new_burst = true;
};

} // namespace gr::otfs_isac::dsp
