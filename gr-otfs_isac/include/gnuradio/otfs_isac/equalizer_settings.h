#pragma once

#include <cstdint>
#include <optional>

namespace gr::otfs_isac {

enum class equalizer_method : std::uint8_t {
    expectation_propagation, ///< LMMSE and the constellation's posterior in turn
    lmmse,                   ///< by conjugate gradients
    gradient_descent,        ///< the paper's, each step to the minimum along the gradient
};

/// How a burst's symbols are recovered, given its paths.
struct equalizer_settings {
    equalizer_method method = equalizer_method::expectation_propagation;
    int max_steps = 200; ///< products with the channel and its adjoint, in one equalization
    /// The linear methods end when a step moves the symbols by less than this, as an RMS value.
    double symbol_tolerance = 1e-3;
    /// The paper's mu, over the channel's mean power gain. Without it, that of the LMMSE estimate.
    std::optional<double> regularization;
};

/// When a passive receiver stops alternating between data and paths.
struct passive_settings {
    int max_rounds = 6;
    int max_joint_rounds = 2;            ///< further ones, each with the tracks of all nodes' paths
    double gain_tolerance = 0.01;        ///< over the amplitude of all echoes
    double shift_tolerance_bins = 0.005; ///< of delay and of Doppler
};

} // namespace gr::otfs_isac
