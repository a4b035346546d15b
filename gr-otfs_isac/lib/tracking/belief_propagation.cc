// Loopy belief propagation between tracks and paths.

#include "belief_propagation.h"

namespace gr::otfs_isac::tracking {
namespace {

constexpr int max_iterations = 30;      // near ties converge slowly, and are doubtful either way
constexpr double settled_factor = 1.05; // by which a message may still change
constexpr double max_exponent = 600;    // exp() of more would overflow

} // namespace

beliefs propagate(const std::vector<candidate>& candidates, const std::vector<path_count>& counts,
                  const std::vector<double>& prior_log_odds, int paths, bool are_rivals)
{
    const size_t count = candidates.size(), cells = counts.size();
    const size_t nodes = cells / std::max<size_t>(prior_log_odds.size(), 1);
    beliefs result{ prior_log_odds, std::vector<double>(cells), std::vector<double>(count),
                    std::vector<double>(count, 1), std::vector<double>(count) };
    std::vector<double> products(cells), absent(cells), claims_by_path(paths), changes(count);
    for (int iteration = 1;; ++iteration) {
        std::fill(products.begin(), products.end(), 0.0);
        for (size_t index = 0; index < count; ++index) {
            const candidate& one = candidates[index];
            products[one.cell] = counts[one.cell].with_path(products[one.cell],
                                                            one.ratio * result.availability[index]);
        }
        for (size_t track = 0; track < prior_log_odds.size(); ++track) {
            double log_odds = prior_log_odds[track];
            for (size_t cell = track * nodes; cell < (track + 1) * nodes; ++cell) {
                result.evidence[cell] = counts[cell].evidence(products[cell]);
                log_odds += std::log(result.evidence[cell]);
            }
            result.log_odds[track] = log_odds;
            // The odds against the track, by its prior and all the other nodes
            const double against = std::exp(std::min(-log_odds, max_exponent));
            for (size_t cell = track * nodes; cell < (track + 1) * nodes; ++cell) {
                absent[cell] = result.evidence[cell] * against;
            }
        }

        // A track's message to a path is its weight with that path over its weight without.
        std::fill(claims_by_path.begin(), claims_by_path.end(), 0.0);
        for (size_t index = 0; index < count; ++index) {
            const candidate& one = candidates[index];
            const path_count& counted = counts[one.cell];
            const double rate = counted.poisson_mean * one.ratio;
            const double own = rate * result.availability[index];
            const double others = std::max(products[one.cell] - own, 0.0) / (1 + own);
            const double with_path = rate * counted.scale * (1 + others);
            result.claims[index] = with_path / (absent[one.cell] + counted.evidence(others));
            result.ownership[index] =
                std::min(with_path * result.availability[index] / result.evidence[one.cell], 1.0);
            if (!std::isfinite(result.claims[index])) { // its track must not spoil the rivals
                result.claims[index] = 0;
            }
            claims_by_path[one.path] += result.claims[index];
        }
        if (!are_rivals || iteration == max_iterations) {
            return result;
        }

        bool has_settled = true;
        for (size_t index = 0; index < count; ++index) {
            const double rivals = claims_by_path[candidates[index].path] - result.claims[index];
            changes[index] = 1 / ((1 + std::max(rivals, 0.0)) * result.availability[index]);
            has_settled &= changes[index] < settled_factor && changes[index] > 1 / settled_factor;
        }
        if (has_settled) {
            return result;
        }
        // Half steps, or rivals for the same paths would all give way and return in turn.
        for (size_t index = 0; index < count; ++index) {
            result.availability[index] *= std::sqrt(changes[index]);
        }
    }
}

} // namespace gr::otfs_isac::tracking
