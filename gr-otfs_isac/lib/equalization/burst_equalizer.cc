// Chooses the equalizer.

#include "burst_equalizer.h"

#include "core/require.h"
#include "equalizer.h"
#include "ofdm_equalizer.h"

namespace gr::otfs_isac::dsp {

std::unique_ptr<burst_equalizer> make_equalizer(const waveform& shape,
                                                const equalizer_settings& settings)
{
    if (shape.is_ofdm()) {
        require(settings.method != equalizer_method::gradient_descent, "method", "gradient_descent",
                "one_tap, lmmse or expectation_propagation for OFDM");
        return std::make_unique<ofdm_equalizer>(shape, settings);
    }
    require(settings.method != equalizer_method::one_tap, "method", "one_tap",
            "another for OTFS, whose cells have no single tap");
    return std::make_unique<equalizer>(shape, settings);
}

} // namespace gr::otfs_isac::dsp
