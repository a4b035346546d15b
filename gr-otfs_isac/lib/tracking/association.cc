// The passes of the data association.

#include "association.h"

namespace gr::otfs_isac::tracking {

association::association(surroundings around, std::vector<track> priors,
                         const std::vector<vector4>& found_at, bool are_rivals, int max_passes)
    : d_around(std::move(around)),
      d_priors(std::move(priors)),
      d_sharing(d_around)
{
    const int count = static_cast<int>(d_priors.size());
    d_fits.reserve(count);
    for (int index = 0; index < count; ++index) {
        d_fits.emplace_back(d_priors[index], d_around.bodies, d_around.site);
        if (!found_at.empty()) {
            d_fits.back().seed(found_at[index], d_priors[index].measured);
        }
    }
    weigh_terms();
    bool is_done = false;
    for (int pass = 0; pass < max_passes && !is_done; ++pass) {
        d_sharing.share(d_fits, d_mixture, are_rivals);
        is_done = true;
        for (int index = 0; index < count; ++index) {
            track_fit& fit = d_fits[index];
            fit.take(d_sharing.measurements(index, d_priors[index]));
            is_done &= d_sharing.is_plain() ? fit.fits_at_once() : fit.has_settled();
        }
    }
}

/// Outliers are likelier where echoes overlap, and while the site may have errors that are not yet
/// found. A body's ends are less likely where other vehicles hide them.
void association::weigh_terms()
{
    const body_model& bodies = d_around.bodies;
    std::vector<const track_fit*> confirmed;
    std::vector<obstacle> obstacles;
    for (const track_fit& fit : d_fits) {
        const track& body = fit.prior();
        if (body.is_confirmed()) {
            confirmed.push_back(&fit);
            if (body.log_odds > 0 && !bodies.are_points()) {
                obstacles.push_back({ fit.around().head<2>(), body.length_m, body.width_m });
            }
        }
    }
    for (const track_fit& fit : d_fits) {
        const track& body = fit.prior();
        const auto in_view_of = [&](int node) {
            return visible_ends({ fit.around().head<2>(), body.length_m, body.width_m },
                                body.forward, obstacles, d_around.site.nodes_m[node]);
        };
        const vector2 lit = in_view_of(0);
        for (int node = 0; node < d_around.site.nodes(); ++node) {
            const echo& own = fit.echoes()[node];
            const vector2 squared_widths =
                bodies.resolution().cwiseAbs2() + (own.along * body.length_m).cwiseAbs2() / 2;
            double overlap = d_around.site.other_terms_probability;
            for (const track_fit* other : confirmed) {
                const vector2 apart = other->echoes()[node].value - own.value;
                const double squared = apart.cwiseAbs2().cwiseQuotient(squared_widths).sum();
                overlap += other != &fit && squared < 30 ? std::exp(-squared) : 0;
            }
            const vector2 visible = lit.cwiseProduct(in_view_of(node));
            d_mixture.push_back(bodies.weights(own, std::min(overlap, 1.0), visible));
        }
    }
}

std::vector<track> association::posteriors() const
{
    std::vector<track> tracks;
    tracks.reserve(d_fits.size());
    size_t cell = 0;
    for (const track_fit& fit : d_fits) {
        const double log_odds = d_sharing.beliefs().log_odds[tracks.size()];
        track& posterior = tracks.emplace_back(fit.posterior());
        posterior.log_odds = log_odds;
        for (int node = 0; node < d_around.site.nodes(); ++node, ++cell) {
            if (d_around.scan.nodes[node].reported) {
                posterior.heard[node] = 1 - d_sharing.cells()[cell].unheard;
            }
        }
    }
    return tracks;
}

} // namespace gr::otfs_isac::tracking
