// The passes of the data association.

#include "association.h"

namespace gr::otfs_isac::tracking {

namespace {

/// The odds [challenger, path] that a confirmed track which the challenger leaves standing owns it.
std::vector<double> claims_left(const association& settled, const displacement& displaced)
{
    const size_t paths = settled.around().scan.paths.size(), nodes = settled.around().site.nodes();
    const std::vector<candidate>& candidates = settled.shared().candidates();
    std::vector<double> claims(displaced.size() * paths);
    for (size_t index = 0; index < candidates.size(); ++index) {
        const size_t owner = candidates[index].cell / nodes;
        if (settled.fits()[owner].prior().is_confirmed()) {
            for (size_t one = 0; one < displaced.size(); ++one) {
                claims[one * paths + candidates[index].path] +=
                    displaced[one][owner] ? 0 : settled.shared().beliefs().claims[index];
            }
        }
    }
    return claims;
}

} // namespace

association::association(surroundings around, std::vector<track> priors,
                         const std::vector<vector4>& found_at, bool are_rivals, int max_passes)
    : d_around(std::move(around)),
      d_priors(std::move(priors)),
      d_sharing(d_around)
{
    start(found_at);
    weigh_terms(d_fits, {});
    run(are_rivals, max_passes);
}

association::association(const association& settled, std::vector<track> challengers,
                         const displacement& displaced, int max_passes)
    : d_around(settled.d_around),
      d_priors(std::move(challengers)),
      d_sharing(d_around, claims_left(settled, displaced))
{
    start({});
    weigh_terms(settled.d_fits, displaced);
    run(false, max_passes);
}

void association::start(const std::vector<vector4>& found_at)
{
    d_around.routes.clear();
    for (int node = 0; node < d_around.site.nodes(); ++node) {
        d_around.routes.push_back(routes_to(node, d_around.site, d_around.walls));
    }
    d_fits.reserve(d_priors.size());
    for (size_t index = 0; index < d_priors.size(); ++index) {
        d_fits.emplace_back(d_priors[index], d_around.bodies, d_around.site);
        if (!found_at.empty()) {
            d_fits.back().seed(found_at[index], d_priors[index].measured);
        }
    }
}

void association::run(bool are_rivals, int max_passes)
{
    bool is_done = false;
    for (int pass = 0; pass < max_passes && !is_done; ++pass) {
        d_sharing.share(d_fits, d_mixture, are_rivals);
        is_done = true;
        int index = 0;
        for (track_fit& fit : d_fits) {
            fit.take(d_sharing.measurements(index++, fit));
            is_done &= d_sharing.is_plain() ? fit.fits_at_once() : fit.has_settled();
        }
    }
}

/// Outliers are likelier where echoes overlap, and while the site may have errors that are not yet
/// found. A body's ends are less likely where other vehicles hide them.
void association::weigh_terms(const std::vector<track_fit>& traffic, const displacement& displaced)
{
    const body_model& bodies = d_around.bodies;
    std::vector<size_t> confirmed;
    for (size_t index = 0; index < traffic.size(); ++index) {
        if (traffic[index].prior().is_confirmed()) {
            confirmed.push_back(index);
        }
    }
    std::vector<const track_fit*> others;
    std::vector<obstacle> obstacles;
    for (size_t index = 0; index < d_fits.size(); ++index) {
        const track_fit& fit = d_fits[index];
        const track& body = fit.prior();
        others.clear();
        obstacles.clear();
        for (const size_t other : confirmed) {
            if (displaced.empty() ? other != index : !displaced[index][other]) {
                others.push_back(&traffic[other]);
                const track& one = traffic[other].prior();
                if (one.log_odds > 0 && !bodies.are_points()) {
                    obstacles.push_back({ one.mean.head<2>(), one.length_m, one.width_m });
                }
            }
        }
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
            for (const track_fit* other : others) {
                const vector2 apart = other->echoes()[node].value - own.value;
                const double squared = apart.cwiseAbs2().cwiseQuotient(squared_widths).sum();
                overlap += squared < 30 ? std::exp(-squared) : 0;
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
