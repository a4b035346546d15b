// Fits one plane wave, then more, and keeps as many as the gains bear out. All energies are over
// the noise, since the gains and the steering vectors are first whitened by C^-1/2.

#include "plane_waves.h"

#include "hermitian.h"

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

using Eigen::Index;
using Eigen::MatrixXcd;
using Eigen::MatrixXd;
using Eigen::VectorXcd;
using Eigen::VectorXd;

constexpr Index max_waves = 3;
constexpr int max_steps = 30;              // a cap on the time spent
constexpr double negligible_energy = 1e-3; // a step of 0.03 standard deviations

// What a further wave must explain. Noise gives that in one of 100 directions once in 1e5 paths.
constexpr double min_wave_energy = 16;
// It must also leave only noise, or no more than this share of what fewer waves left.
constexpr double max_left_share = 0.1;
// A wave under -15 dB of the strongest may be the work of 10 degrees of error in the channels.
constexpr double min_wave_share = 0.03;
// Closer waves, under a fifth of a beam apart, stand for one body and not for two echoes.
constexpr double max_coherence = 0.9;
constexpr double min_separation_deviations = 4;

struct wave_fit {
    std::vector<heading> headings;
    MatrixXcd steering; ///< a column for each wave
    MatrixXcd pseudo_inverse;
    VectorXcd amplitudes;
    VectorXcd residual;
    VectorXcd score;     ///< its real part is the likelihood's gradient by the free numbers
    MatrixXd covariance; ///< of those: the inverse of the Fisher information

    double left() const { return residual.squaredNorm(); }
    double energy(Index wave) const
    {
        return std::norm(amplitudes(wave)) * steering.col(wave).squaredNorm();
    }
};

class wave_fitter
{
public:
    wave_fitter(const array_manifold& array, const MatrixXcd& covariance, const VectorXcd& gains)
        : d_array(&array),
          d_whitening(eigen_decomposition(covariance).power(-0.5)),
          d_gains(d_whitening * gains),
          d_grid(d_whitening * array.grid_steering())
    {
    }

    double energy() const { return d_gains.squaredNorm(); }

    /// The best fit near these headings and one more, which is searched for.
    wave_fit extended(const std::vector<heading>& headings) const
    {
        Index best = 0;
        spectrum(headings).maxCoeff(&best);
        return refined(with(headings, best));
    }

    /// The energy that noise alone leaves, plus so many of its standard deviations.
    double noise_left(const wave_fit& fit, double deviations) const
    {
        return spare_values(fit) + deviations * std::sqrt(spare_values(fit));
    }

    /// By how much the errors exceed the noise, as a factor on the variances.
    double widening(const wave_fit& fit) const
    {
        const double overall = 1 + (fit.left() - noise_left(fit, 2)) / spare_values(fit);
        // Sources within one beam turn the phase front (glint) about as much as they taper the
        // amplitudes. The taper is the score's imaginary part, and noise keeps it under 4 in 95 %.
        const VectorXd taper = fit.score.imag();
        const double glint = taper.dot(fit.covariance * taper) / static_cast<double>(taper.size());
        return std::max({ 1.0, overall, glint - 3 });
    }

    bool are_distinct(const wave_fit& fit) const;
    bearing bearing_of(const wave_fit& fit, Index wave) const;

private:
    /// The complex values that the fit leaves free.
    double spare_values(const wave_fit& fit) const
    {
        return static_cast<double>(d_gains.size() - fit.amplitudes.size()) -
               static_cast<double>(fit.score.size()) / 2;
    }

    std::vector<heading> with(std::vector<heading> headings, Index on_grid) const
    {
        headings.push_back(d_array->grid()[on_grid]);
        return headings;
    }

    MatrixXd own_covariance(const wave_fit& fit, Index wave) const
    {
        const Index size = d_array->freedom();
        return widening(fit) * fit.covariance.block(wave * size, wave * size, size, size);
    }

    wave_fit evaluate(std::vector<heading> headings) const;
    wave_fit refined(std::vector<heading> headings) const;
    VectorXd spectrum(const std::vector<heading>& headings) const;

    const array_manifold* d_array;
    MatrixXcd d_whitening;
    VectorXcd d_gains;
    MatrixXcd d_grid;
};

wave_fit wave_fitter::evaluate(std::vector<heading> headings) const
{
    const auto waves = static_cast<Index>(headings.size());
    const Index size = d_array->freedom();
    wave_fit fit;
    fit.headings = std::move(headings);
    fit.steering.resize(d_gains.size(), waves);
    MatrixXcd slopes(d_gains.size(), waves * size);
    for (Index wave = 0; wave < waves; ++wave) {
        const VectorXcd steering = d_array->steering(fit.headings[wave]);
        const MatrixXcd turned = steering.asDiagonal() * d_array->phase_slopes(fit.headings[wave]);
        fit.steering.col(wave) = d_whitening * steering;
        slopes.middleCols(wave * size, size) = d_whitening * turned;
    }
    MatrixXcd gram = fit.steering.adjoint() * fit.steering;
    gram.diagonal() *= 1 + 1e-12; // two waves may meet
    fit.pseudo_inverse = positive_inverse(gram) * fit.steering.adjoint();
    fit.amplitudes = fit.pseudo_inverse * d_gains;
    fit.residual = d_gains - fit.steering * fit.amplitudes;
    for (Index wave = 0; wave < waves; ++wave) {
        slopes.middleCols(wave * size, size) *= complex(0, 1) * fit.amplitudes(wave);
    }
    // What the amplitudes can absorb of each derivative is no information on the heading.
    slopes -= fit.steering * (fit.pseudo_inverse * slopes);
    fit.score = 2 * slopes.adjoint() * fit.residual;
    MatrixXcd information = 2 * slopes.adjoint() * slopes;
    information.imag().setZero();
    information.diagonal().array() += 1; // no cosine is off by much more than 1
    fit.covariance = positive_inverse(information).real();
    return fit;
}

wave_fit wave_fitter::refined(std::vector<heading> headings) const
{
    const Index size = d_array->freedom();
    auto fit = evaluate(std::move(headings));
    double reach = d_array->grid_step();
    for (int taken = 0; taken < max_steps; ++taken) {
        VectorXd step = fit.covariance * fit.score.real();
        step *= std::min(1.0, reach / step.norm());
        if (!(step.dot(fit.score.real()) > negligible_energy)) {
            break;
        }
        auto moved = fit.headings;
        for (Index wave = 0; wave < fit.amplitudes.size(); ++wave) {
            moved[wave] = d_array->moved(moved[wave], step.segment(wave * size, size));
        }
        if (auto next = evaluate(std::move(moved)); next.left() < fit.left()) {
            fit = std::move(next);
        } else {
            reach = step.norm() / 4;
        }
    }
    return fit;
}

/// The energy that a further wave would explain, at each heading of the grid.
VectorXd wave_fitter::spectrum(const std::vector<heading>& headings) const
{
    const Eigen::ArrayXd whole = d_grid.colwise().squaredNorm();
    if (headings.empty()) {
        return (d_grid.adjoint() * d_gains).array().abs2() / whole;
    }
    const auto fit = evaluate(headings);
    const MatrixXcd explained = fit.steering * (fit.pseudo_inverse * d_grid);
    const Eigen::ArrayXd unexplained = (d_grid - explained).colwise().squaredNorm();
    return (d_grid.adjoint() * fit.residual).array().abs2() / (unexplained + 1e-6 * whole);
}

bool wave_fitter::are_distinct(const wave_fit& fit) const
{
    for (Index a = 0; a < fit.amplitudes.size(); ++a) {
        for (Index b = 0; b < a; ++b) {
            const double coherence =
                std::norm(fit.steering.col(a).normalized().dot(fit.steering.col(b).normalized()));
            const double deviation =
                std::sqrt(own_covariance(fit, a).trace() + own_covariance(fit, b).trace());
            const auto [weaker, stronger] = std::minmax({ fit.energy(a), fit.energy(b) });
            if (coherence > max_coherence || weaker < min_wave_share * stronger ||
                (fit.headings[a] - fit.headings[b]).norm() <
                    min_separation_deviations * deviation) {
                return false;
            }
        }
    }
    return true;
}

/// Another lobe of the beam adds its squared distance to the variance, times its probability.
bearing wave_fitter::bearing_of(const wave_fit& fit, Index wave) const
{
    constexpr int max_rivals = 4;
    constexpr double min_rival_share = 0.6;
    const double lobe = 3 * d_array->grid_step(); // there, a main lobe has fallen to a tenth
    const heading& own = fit.headings[wave];
    auto others = fit.headings;
    others.erase(others.begin() + wave);
    VectorXd energies = spectrum(others);
    const double least = min_rival_share * energies.maxCoeff();
    std::vector<heading> seen{ own };
    const auto clear_around = [&](const heading& middle) {
        for (Index index = 0; index < energies.size(); ++index) {
            energies(index) *= (d_array->grid()[index] - middle).norm() < lobe ? 0 : 1;
        }
    };
    clear_around(own);
    double weights = 1;
    double spread = 0;
    Index top = 0;
    for (int rival = 0; rival < max_rivals && energies.maxCoeff(&top) > least; ++rival) {
        clear_around(d_array->grid()[top]);
        const auto other = refined(with(others, top));
        const heading& there = other.headings.back();
        if (std::none_of(seen.begin(), seen.end(),
                         [&](const heading& one) { return (one - there).norm() < lobe; })) {
            seen.push_back(there);
            const double weight =
                std::exp(std::min((fit.left() - other.left()) / widening(fit), 10.0));
            weights += weight;
            spread += weight * std::pow(d_array->bearing_distance(own, there), 2);
        }
    }
    auto result = d_array->bearing_of(own, own_covariance(fit, wave));
    // Within the largest error there is, and what single precision resolves.
    result.variance = std::clamp(result.variance + spread / weights, 1e-14, 4.0);
    return result;
}

} // namespace

resolved_gains resolve_plane_waves(const array_manifold& array, const VectorXcd& gains,
                                   const MatrixXcd& covariance)
{
    const wave_fitter fitter(array, covariance, gains);
    auto kept = fitter.extended({});
    resolved_gains result;
    result.misfit = std::max(kept.left() - fitter.noise_left(kept, 0), 0.0) / fitter.energy();

    // Each wave takes 2 + freedom real numbers, and some must be left to test the fit by.
    const Index most = std::min(max_waves, (2 * array.antennas() - 2) / (2 + array.freedom()));
    auto tried = kept;
    while (tried.amplitudes.size() < most && tried.left() > min_wave_energy) {
        tried = fitter.extended(tried.headings);
        if (kept.left() - tried.left() > min_wave_energy * fitter.widening(tried) &&
            tried.left() < std::max(fitter.noise_left(tried, 4), max_left_share * kept.left()) &&
            fitter.are_distinct(tried)) {
            kept = tried;
        }
    }
    if (kept.amplitudes.size() == 1) {
        result.waves.push_back({ fitter.bearing_of(kept, 0), gains, 1 });
        return result;
    }
    for (Index wave = 0; wave < kept.amplitudes.size(); ++wave) {
        result.waves.push_back({ fitter.bearing_of(kept, wave),
                                 kept.amplitudes(wave) * array.steering(kept.headings[wave]),
                                 kept.energy(wave) / fitter.energy() });
    }
    // The waves' gains add up to the path's, so that an equalizer still gets the whole channel.
    VectorXcd left = gains;
    for (const auto& wave : result.waves) {
        left -= wave.gains;
    }
    result.waves.front().gains += left;
    return result;
}

} // namespace gr::otfs_isac::dsp
