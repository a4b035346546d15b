// Data association: shares one scan's paths among the tracks, and corrects each with its share.
//
// In each pass a track predicts its echoes at a node from its prior and from what the other nodes
// said in the pass before. That is expectation propagation over the nodes, so the cost is linear in
// their number.

#pragma once

#include "sharing.h"

namespace gr::otfs_isac::tracking {

/// For each challenger and each track: whether the one would take the other's place.
using displacement = std::vector<std::vector<bool>>;

class association
{
public:
    /// Newborn tracks come with `found_at`: the state that each was found at, from the paths in
    /// its `measured`. Tracks that are not rivals are each judged as if it were the only one.
    association(surroundings around, std::vector<track> priors,
                const std::vector<vector4>& found_at, bool are_rivals, int max_passes);

    /// Judges each challenger alone, on the paths that the confirmed tracks of `settled` would
    /// leave to it.
    association(const association& settled, std::vector<track> challengers,
                const displacement& displaced, int max_passes);

    association(const association&) = delete;
    association& operator=(const association&) = delete;

    std::vector<track> posteriors() const;
    const sharing& shared() const { return d_sharing; }
    const std::vector<track_fit>& fits() const { return d_fits; }
    const std::vector<term_weights>& mixture() const { return d_mixture; }
    const surroundings& around() const { return d_around; }

private:
    void start(const std::vector<vector4>& found_at);
    void weigh_terms(const std::vector<track_fit>& traffic, const displacement& displaced);
    void run(bool are_rivals, int max_passes);

    surroundings d_around;
    std::vector<track> d_priors;
    std::vector<track_fit> d_fits;
    std::vector<term_weights> d_mixture;
    sharing d_sharing;
};

} // namespace gr::otfs_isac::tracking
