// Follows the first path from burst to burst, also while a vehicle blocks it.
//
// Nothing arrives before the direct path, so the earliest arrival is taken for it, however strong
// the later ones are. But the earliest of a burst may be a wall's, if the direct path is blocked.
// So each burst's arrivals are matched to those of the last unblocked one, by their spacing, their
// powers and the clock's steady run. The walls then say where the direct path would be.

#pragma once

#include "path_acquisition.h"

#include <cstdint>

namespace gr::otfs_isac::dsp {

struct first_path {
    double delay_samples = 0; ///< where it is, or would be
    arrival earliest;         ///< of those that are there
    bool is_blocked = false;
    bool is_new = false; ///< another path than in the last burst
};

class first_path_tracker
{
public:
    /// `arrivals` come by rising delay, on a clock and in a scale that last from burst to burst.
    /// Nothing if the first path is blocked and no other known path stands in for it.
    std::optional<first_path> locate(const std::vector<arrival>& arrivals, std::int64_t number);

    /// The path last located lies so much later than was said, by a finer measurement.
    void correct(double later_samples);

private:
    struct match {
        double origin = 0;
        double score = 0;
        const arrival* first = nullptr; ///< the arrival at the known first path's place
        bool has_steady_wall = false;
    };

    double bursts_until(std::int64_t number) const;
    std::optional<double> predicted(std::int64_t number) const;
    match matched(const std::vector<arrival>& arrivals, double origin,
                  std::optional<double> predicted) const;
    void note(double origin, std::int64_t number);

    std::vector<arrival> d_known; ///< with delays from the first path
    long d_credit = 0;            ///< for how many more bursts it may stay unseen
    double d_origin = 0;
    std::optional<std::int64_t> d_number;
    std::optional<double> d_step; ///< of the origin, from one burst to the next
    bool d_is_steady = false;     ///< whether that step predicted the last origin
};

} // namespace gr::otfs_isac::dsp
