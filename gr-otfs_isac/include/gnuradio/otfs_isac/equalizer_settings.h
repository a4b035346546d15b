/// \file
/// The settings of the equalizer, and of a passive receiver's iterations.

#pragma once

#include <gnuradio/otfs_isac/array_settings.h>

#include <cstdint>
#include <memory>
#include <optional>

namespace gr::otfs_isac {

namespace dsp {
struct external_equalizer;
}

/// How the symbols x are estimated from y = H x + noise.
enum class equalizer_method : std::uint8_t {
    expectation_propagation, ///< LMMSE and the constellation's posterior in turn
    lmmse,                   ///< by conjugate gradients
    gradient_descent,        ///< the paper's, each step to the minimum along the gradient
    one_tap,                 ///< for OFDM only: one gain for each subcarrier and symbol
};

/// How a burst's symbols are recovered, given its paths.
struct equalizer_settings {
    equalizer_method method = equalizer_method::expectation_propagation; ///< the algorithm
    int max_steps = 200; ///< products with the channel and its adjoint, in one equalization
    /// The linear methods end when a step moves the symbols by less than this, as an RMS value.
    double symbol_tolerance = 1e-3;
    /// The paper's mu, over the channel's mean power gain. Without it, that of the LMMSE estimate.
    std::optional<double> regularization;
    /// Of the antennas, where the paths are given. A passive receiver goes by its search_settings.
    combining_method combining = combining_method::mrc;
    /// Internal: a Python plug-in, whose symbols replace those of a linear `method`.
    std::shared_ptr<dsp::external_equalizer> external{};
};

/// When a passive receiver stops alternating between data and paths.
struct passive_settings {
    int max_rounds = 6;                  ///< of equalization and path estimation, by the node alone
    int max_joint_rounds = 2;            ///< further ones, each with the tracks of all nodes' paths
    double gain_tolerance = 0.01;        ///< change of the gains, over the echoes' amplitude
    double shift_tolerance_bins = 0.005; ///< change of delay and of Doppler
};

} // namespace gr::otfs_isac
