#include "burst_block.h"
#include "dsp/channel.h"
#include "dsp/require.h"
#include "messages.h"

#include <gnuradio/otfs_isac/channel_emulator.h>

#include <boost/random/normal_distribution.hpp>

#include <mutex>
#include <random>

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
          d_channel(shape.sample_rate_hz(), chosen.antennas),
          d_random(chosen.seed),
          d_scene(std::make_shared<scene>(moving))
    {
        require(chosen.tail_samples >= 0 && d_tail_samples <= 2 * max_delay_samples, "tail_samples",
                chosen.tail_samples, "from 0 to 131072");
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
        const size_t heard =
            sent.items + std::max(d_tail_samples, d_channel.spread_samples(now.paths));
        d_echoes.resize(heard * d_antennas);
        d_channel.propagate(sent.as<gr_complex>(), sent.items, now.paths, sent.start_sample,
                            d_echoes.data(), heard);
        add_earlier_echoes(sent.start_sample);

        const auto until_next =
            static_cast<size_t>(std::min(d_shape.interval_samples() + 1e-3, 1e15));
        const size_t items = std::max(sent.items, std::min(heard, until_next));
        auto* received = emit(0, sent.start_sample, items).as<gr_complex>();
        std::copy_n(d_echoes.begin(), items * d_antennas, received);
        add_noise(received, items * d_antennas);
        d_overhang.assign(d_echoes.data() + items * d_antennas, d_echoes.data() + d_echoes.size());
        d_overhang_start = sent.start_sample + items;
        release(0);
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

    void add_noise(gr_complex* values, size_t count)
    {
        const auto deviation = static_cast<float>(std::sqrt(d_noise_power / 2));
        if (deviation == 0) {
            return;
        }
        boost::random::normal_distribution<float> normal(0, deviation);
        for (size_t n = 0; n < count; ++n) {
            values[n] += gr_complex{ normal(d_random), normal(d_random) };
        }
    }

    waveform d_shape;
    size_t d_antennas;
    size_t d_tail_samples;
    dsp::channel d_channel;
    std::mt19937_64 d_random;
    std::atomic<double> d_noise_power{ 0 };
    std::mutex d_scene_mutex;
    std::shared_ptr<scene> d_scene;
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
