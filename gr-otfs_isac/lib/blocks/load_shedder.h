// Chooses a live node's effort from its backlog: the number of other bursts that wait for it.

#pragma once

#include "estimation/effort.h"

#include <algorithm>
#include <utility>

namespace gr::otfs_isac {

class load_shedder
{
public:
    /// The effort for the next burst.
    dsp::node_effort operator()(long backlog)
    {
        // A backlog of one may come from a single slow burst, and then goes by itself.
        const long last_backlog = std::exchange(d_backlog, backlog);
        if (backlog > 1 || (backlog == 1 && last_backlog == 1)) {
            d_level = std::min(d_level + 1, static_cast<int>(dsp::node_effort::gated));
        }
        d_timely_bursts = backlog > 0 ? 0 : d_timely_bursts + 1;
        if (d_timely_bursts == recovery_bursts) {
            d_timely_bursts = 0;
            d_level = std::max(d_level - 1, 0);
        }
        return static_cast<dsp::node_effort>(d_level);
    }

private:
    /// Without a backlog, before the effort goes up one step. The wait keeps a node that is only
    /// just too slow from changing its effort at every burst.
    static constexpr int recovery_bursts = 10;

    int d_level = 0;
    long d_backlog = 0;
    int d_timely_bursts = 0;
};

} // namespace gr::otfs_isac
