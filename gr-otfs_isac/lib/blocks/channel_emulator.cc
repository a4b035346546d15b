// The channel_emulator block. Each burst passes the paths, then the front end's filter, clock and
// oscillator, then its noise and converter.

#include "burst_block.h"
#include "channel/channel.h"
#include "channel/front_end.h"
#include "core/require.h"
#include "messages.h"

#include <gnuradio/otfs_isac/channel_emulator.h>

#include <mutex>

namespace gr::otfs_isac {

namespace {

class channel_emulator_impl : public channel_emulator, public burst_block
{
public:
    channel_emulator_impl(const waveform& shape, const settings& chosen, const scene& moving)
        : gr::block("channel_emulator", antenna_stream(1), antenna_stream(chosen.antennas)),
          burst_block({ shape.checked().burst_samples(), shape.interval_samples() }),
          d_shape(shape),
          d_antennas(chosen.antennas),
          d_tail_samples(chosen.tail_samples),
          d_channel(shape.sample_rate_hz(), chosen.antennas, shape.carrier_hz),
          d_front_end(shape, chosen.faults, chosen.antennas, chosen.seed),
          d_scene(std::make_shared<scene>(moving))
    {
        require(chosen.tail_samples >= 0 && d_tail_samples <= 2 * max_delay_samples, "tail_samples",
                chosen.tail_samples, "from 0 to 131072");
        require(std::abs(d_front_end.lateness_samples(0)) <= max_delay_samples, "time_offset_s",
                chosen.faults.time_offset_s, "within 65536 samples");
        channel_emulator_impl::set_noise_power(chosen.noise_power);
        message_port_register_out(pmt::mp("truth"));
        message_port_register_in(pmt::mp("paths"));
        set_msg_handler(pmt::mp("paths"), [this](const pmt::pmt_t& message) {
            guarded([&] { set_paths(messages::paths(message)); });
        });
    }

    void set_paths(const std::vector<path>& paths) override
    {
        d_channel.check(paths);
        auto fixed = std::make_shared<scene>([paths](double) { return snapshot{ paths, {} }; });
        const std::scoped_lock lock(d_scene_mutex);
        d_scene.swap(fixed);
    }

    void set_noise_power(double noise_power) override
    {
        require(noise_power >= 0 && std::isfinite(noise_power), "noise_power", noise_power,
                "at least 0");
        d_noise_power = noise_power;
    }

private:
    std::shared_ptr<scene> current_scene()
    {
        const std::scoped_lock lock(d_scene_mutex);
        return d_scene;
    }

    void process() override
    {
        auto& sent = *input(0);
        const auto now =
            (*current_scene())(static_cast<double>(sent.start_sample) / d_shape.sample_rate_hz());
        if (now.truth) {
            publish(pmt::mp("truth"), now.truth);
        }
        // A real node's burst search follows its clock's drift in whole samples. So only the
        // fraction of that drift is added to the fixed offset.
        const auto start = static_cast<double>(sent.start_sample);
        const double offset_samples = d_front_end.lateness_samples(0);
        const double late_samples =
            offset_samples +
            std::remainder(d_front_end.lateness_samples(start) - offset_samples, 1);
        const size_t heard = sent.items +
                             std::max(d_tail_samples, d_channel.spread_samples(now.paths)) +
                             std::lround(std::max(offset_samples, 0.0));
        d_echoes.resize(heard * d_antennas);
        d_channel.propagate(amplified(sent.as<gr_complex>(), sent.items), sent.items, now.paths,
                            sent.start_sample, d_echoes.data(), heard);
        d_front_end.distort(d_echoes.data(), heard, late_samples, start);
        add_earlier_echoes(sent.start_sample);

        const auto until_next =
            static_cast<size_t>(std::min(d_shape.interval_samples() + 1e-3, 1e15));
        const size_t items = std::max(sent.items, std::min(heard, until_next));
        const size_t kept = d_front_end.kept_samples(items);
        auto* received = emit(0, sent.start_sample, kept).as<gr_complex>();
        std::copy_n(d_echoes.begin(), kept * d_antennas, received);
        d_front_end.digitize(received, kept, d_noise_power);
        d_overhang.assign(d_echoes.data() + items * d_antennas, d_echoes.data() + d_echoes.size());
        d_overhang_start = sent.start_sample + items;
        release(0);
    }

    const gr_complex* amplified(const gr_complex* sent, size_t count)
    {
        if (!d_front_end.has_amplifier()) {
            return sent;
        }
        d_amplified.assign(sent, sent + count);
        d_front_end.amplify(d_amplified.data(), count);
        return d_amplified.data();
    }

    void add_earlier_echoes(std::uint64_t start_sample)
    {
        if (start_sample < d_overhang_start ||
            start_sample - d_overhang_start >= d_overhang.size() / d_antennas) {
            return;
        }
        const size_t passed = (start_sample - d_overhang_start) * d_antennas;
        const size_t count = d_overhang.size() - passed;
        d_echoes.resize(std::max(d_echoes.size(), count));
        dsp::add_scaled(d_echoes.data(), &d_overhang[passed], 1, count);
    }

    waveform d_shape;
    size_t d_antennas;
    size_t d_tail_samples;
    dsp::channel d_channel;
    dsp::front_end d_front_end;
    std::atomic<double> d_noise_power{ 0 };
    std::mutex d_scene_mutex;
    std::shared_ptr<scene> d_scene;
    dsp::samples d_amplified;
    dsp::samples d_echoes;
    dsp::samples d_overhang; ///< echoes that arrive after the last output burst's end
    std::uint64_t d_overhang_start = 0;
};

} // namespace

channel_emulator::sptr channel_emulator::make(const waveform& shape, const settings& chosen,
                                              const scene& moving)
{
    return gnuradio::make_block_sptr<channel_emulator_impl>(shape, chosen, moving);
}

channel_emulator::sptr channel_emulator::make(const waveform& shape, const settings& chosen,
                                              const std::vector<path>& paths)
{
    auto block = make(shape, chosen, scene{});
    block->set_paths(paths);
    return block;
}

} // namespace gr::otfs_isac
