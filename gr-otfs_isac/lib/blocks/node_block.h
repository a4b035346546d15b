// The message ports that both receiving blocks share.

#pragma once

#include "burst_block.h"
#include "estimation/path_estimator.h"
#include "load_shedder.h"

#include <optional>

namespace gr::otfs_isac {

/// What a node's receiver says to the fusion sink, and hears from it.
///
/// With "requests" connected, the node asks for each burst's predictions and waits for them, so
/// that a run repeats exactly. Without, it never waits, and uses the latest that have come.
class node_block : public burst_block
{
protected:
    node_block(const waveform& shape, std::string node, bool uses_predictions);

    const waveform& shape() const { return d_shape; }
    pmt::pmt_t about(const burst& which) const;

    /// Passes over a burst of one item, which a source gives that has no bursts at all.
    bool releases_placeholder(size_t port);

    /// Skips the burst, with the reason, if so many items are too few or the work meets samples
    /// that are not finite.
    void unless_faulty(const burst& which, size_t items, const std::function<void()>& work);

    std::int64_t number_of(const burst& which) const
    {
        return std::llround(time_s(which) / d_shape.burst_interval_s);
    }

    /// Says that this node will not report the burst, so that nobody waits for it.
    void skip(const burst& which, const char* reason);

    /// To be called once for each burst. Its report then says what was shed.
    dsp::node_effort effort_for(const burst& which);

    std::vector<path_estimate> predictions_for(const burst& which);

    /// Sends paths that may still change, and returns where all nodes together place the echoes.
    std::vector<path_estimate> consult(const burst& which, const dsp::burst_estimate& found,
                                       int round);

    void report(const burst& which, const dsp::burst_estimate& found,
                const std::function<dsp::delay_doppler_map()>& map);

private:
    struct predicted {
        double time_s;
        std::optional<double> round; ///< only in the answer to a request
        std::vector<path_estimate> paths;
    };

    void finish() override;
    double time_s(const burst& which) const;
    bool is_in_lockstep();
    bool is_snapshot_due(const burst& which);
    std::vector<path_estimate> ask(const pmt::pmt_t& request, double at_s, int round);
    std::vector<path_estimate> extrapolated(double at_s) const;

    waveform d_shape;
    std::string d_node;

    bool d_uses_predictions;
    std::optional<predicted> d_latest;
    load_shedder d_shedder;
    dsp::node_effort d_effort = dsp::node_effort::full;
    dsp::node_effort d_least_effort = dsp::node_effort::full; ///< so far; each is logged once
    const char* d_last_reason = nullptr;                      ///< for a skip; it is logged once
    std::int64_t d_next_snapshot = 0; ///< the number of the burst that gives it
    int d_early_snapshots = 0;
};

} // namespace gr::otfs_isac
