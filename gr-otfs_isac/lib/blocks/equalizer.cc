// The equalizer block: pairs each burst with the channel that holds at its time.

#include "burst_block.h"
#include "equalization/known_channel_equalizer.h"
#include "messages.h"

#include <gnuradio/otfs_isac/equalizer.h>

#include <deque>
#include <limits>

namespace gr::otfs_isac {

namespace {

class equalizer_impl : public equalizer, public burst_block
{
public:
    equalizer_impl(const waveform& shape, const equalizer_settings& settings,
                   const std::vector<path>& paths, int antennas)
        : gr::block("equalizer", antenna_stream(antennas), decided_streams()),
          burst_block({ shape.burst_samples(), shape.interval_samples() }),
          d_shape(shape),
          d_antennas(antennas),
          d_equalizer(shape, settings, antennas),
          d_current{ {}, paths, {} }
    {
        d_equalizer.check(paths);
        message_port_register_out(pmt::mp("link"));
        message_port_register_in(pmt::mp("paths"));
        set_msg_handler(pmt::mp("paths"),
                        [this](const pmt::pmt_t& message) { guarded([&] { take(message); }); });
    }

private:
    struct channel_update {
        std::optional<double> time_s;
        std::vector<path> paths;
        std::optional<double> noise_power;
    };

    void take(const pmt::pmt_t& message)
    {
        constexpr size_t max_waiting = 8192; // GNU Radio's default for a message queue
        if (messages::flag(message, "end_of_stream")) {
            return;
        }
        channel_update update{ messages::number(message, "time_s"),
                               {},
                               messages::number(message, "noise_power") };
        if (!messages::flag(message, "skipped")) {
            update.paths = messages::paths(message);
        }
        d_equalizer.check(update.paths);
        d_waiting.push_back(std::move(update));
        if (d_waiting.size() > max_waiting) {
            d_waiting.pop_front();
        }
    }

    /// The paths that hold at a time, with their gains rotated to its Doppler phase.
    std::vector<path> paths_at(double time_s)
    {
        // Half a sample, or what a double resolves: that is 0.24 us for a Unix time.
        const double tolerance_s = std::max(0.5 / d_shape.sample_rate_hz(),
                                            2 * std::numeric_limits<double>::epsilon() * time_s);
        const auto ahead_s = [&](const channel_update& one) {
            return one.time_s.value_or(time_s) - time_s;
        };
        const auto is_current = [&](const channel_update& one) {
            return std::abs(ahead_s(one)) < tolerance_s;
        };
        // Updates for later bursts show that this one's will not come. It takes two in a row, since
        // a single one may be misdated.
        wait_for(pmt::mp("paths"), [&] {
            return std::any_of(d_waiting.begin(), d_waiting.end(), is_current) ||
                   (d_waiting.size() > 1 && ahead_s(d_waiting.end()[-1]) > 0 &&
                    ahead_s(d_waiting.end()[-2]) > 0);
        });
        const auto later = std::stable_partition(
            d_waiting.begin(), d_waiting.end(),
            [&](const channel_update& one) { return ahead_s(one) < tolerance_s; });
        if (later != d_waiting.begin()) {
            d_current = std::move(*std::prev(later));
            d_waiting.erase(d_waiting.begin(), later);
        }
        auto paths = d_current.paths;
        for (auto& one : paths) {
            for (auto& gain : one.gains) {
                gain *= gr_complex(dsp::phasor(
                    std::fmod(one.doppler_hz * (time_s - d_current.time_s.value_or(0)), 1)));
            }
        }
        return paths;
    }

    void process() override
    {
        auto& received = padded_input(0, std::max(input(0)->items, d_shape.burst_samples()));
        const double time_s = static_cast<double>(received.start_sample) / d_shape.sample_rate_hz();
        const auto paths = paths_at(time_s);
        if (dsp::all_finite(received.as<gr_complex>(), received.items * d_antennas)) {
            const auto& data = d_equalizer(received.as<gr_complex>(), received.items, paths,
                                           d_current.noise_power);
            emit_copy(0, received.start_sample, data.bits);
            emit_copy(1, received.start_sample, data.symbols);
            emit_copy(2, received.start_sample, data.log_likelihood_ratios);
            publish(pmt::mp("link"), messages::with_quality(messages::about(name(), time_s), data));
        } else {
            d_logger->warn("the burst at {} s is skipped: it holds samples that are not finite",
                           time_s);
        }
        release(0);
    }

    waveform d_shape;
    size_t d_antennas;
    dsp::known_channel_equalizer d_equalizer;
    channel_update d_current;
    std::deque<channel_update> d_waiting;
};

} // namespace

equalizer::sptr equalizer::make(const waveform& shape, const equalizer_settings& settings,
                                const std::vector<path>& paths, int antennas)
{
    return gnuradio::make_block_sptr<equalizer_impl>(shape, settings, paths, antennas);
}

} // namespace gr::otfs_isac
