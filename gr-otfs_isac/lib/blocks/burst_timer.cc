// The burst_timer block: chooses each burst's slot, sets its level, and tags it for a USRP sink.
//
// A radio can only begin a burst on one of its own samples. If its rate is slightly off, a slot
// lies between two of them. The burst is then sent from an earlier one, and delayed by the
// difference.

#include "burst_block.h"
#include "core/require.h"
#include "messages.h"
#include "sync/burst_finder.h"
#include "sync/sample_clock.h"
#include "sync/time_stamp.h"

#include <gnuradio/otfs_isac/burst_timer.h>

#include <boost/thread/thread.hpp>

namespace gr::otfs_isac {

namespace {

constexpr size_t flush_samples = 64; // zeros after a burst, in which the radio's filters run out
constexpr size_t lead_samples = 16; // zeros before a delayed burst, for the interpolation's ringing
constexpr double max_amplitude = 0.95; // of full scale, as the radio's interpolation overshoots

class burst_timer_impl : public burst_timer, public burst_block
{
public:
    burst_timer_impl(const waveform& shape, const settings& chosen, std::string node,
                     std::function<double()> clock)
        : gr::block("burst_timer", antenna_stream(1), antenna_stream(1)),
          burst_block({ shape.checked().burst_samples(), shape.interval_samples() }),
          d_shape(shape),
          d_settings(chosen),
          d_node(std::move(node)),
          d_clock(std::move(clock))
    {
        require(chosen.lead_time_s > 0, "lead_time_s", chosen.lead_time_s, "positive");
        require(chosen.backoff_db >= 0, "backoff_db", chosen.backoff_db, "at least 0");
        require(chosen.tail_samples >= 0, "tail_samples", chosen.tail_samples, "at least 0");
        message_port_register_out(pmt::mp("status"));
        message_port_register_in(pmt::mp("async_msgs"));
        set_msg_handler(pmt::mp("async_msgs"), [this](const pmt::pmt_t& message) {
            guarded([&] { count_events(message); });
        });
    }

private:
    void count_events(const pmt::pmt_t& message)
    {
        if (!pmt::is_pair(message) || !pmt::is_dict(pmt::cdr(message))) {
            return;
        }
        for (auto rest = pmt::dict_ref(pmt::cdr(message), pmt::mp("event_code"), pmt::PMT_NIL);
             pmt::is_pair(rest); rest = pmt::cdr(rest)) {
            const auto event = pmt::write_string(pmt::car(rest));
            if (event == "time_error") {
                // A radio reports each packet of a late burst.
                d_late += std::exchange(d_sent_when_late, d_sent) != d_sent ? 1 : 0;
            }
            d_underflows += event.rfind("underflow", 0) == 0 ? 1 : 0;
            d_sequence_errors += event.rfind("seq_error", 0) == 0 ? 1 : 0;
        }
    }

    /// The number of the next burst that can still be on time, once that is within the lead time.
    std::int64_t wait_for_slot()
    {
        const double interval_s = d_shape.burst_interval_s;
        for (;;) {
            const double now_s = d_clock();
            // A quarter of the lead time is the least in which a burst must reach the radio.
            const auto earliest = static_cast<std::int64_t>(
                std::ceil((now_s + d_settings.lead_time_s / 4) / interval_s));
            const std::int64_t number = std::max(earliest, d_last_number.value_or(-1) + 1);
            const double wait_s =
                static_cast<double>(number) * interval_s - d_settings.lead_time_s - now_s;
            if (wait_s <= 0 || run_has_failed()) {
                d_skipped += number - d_last_number.value_or(number - 1) - 1;
                d_last_number = number;
                return number;
            }
            boost::this_thread::sleep(
                boost::posix_time::microseconds(std::lround(std::clamp(wait_s, 1e-3, 0.1) * 1e6)));
        }
    }

    void back_off(gr_complex* values, size_t count, double mean_power) const
    {
        float peak_power = 0;
        for (size_t n = 0; n < count; ++n) {
            peak_power = std::max(peak_power, std::norm(values[n]));
        }
        if (peak_power > 0) {
            const double power_gain =
                std::min(std::pow(10, -d_settings.backoff_db / 10) / mean_power,
                         max_amplitude * max_amplitude / peak_power);
            dsp::combine(values, static_cast<float>(std::sqrt(power_gain)), values, 0, values,
                         count);
        }
    }

    struct departure {
        dsp::radio_time time; ///< of the first sample that is sent
        size_t zeros = 0;     ///< before the burst
        double delay_samples = 0;
    };

    /// How the burst of a slot leaves on time, given so many idle samples in each interval.
    departure departure_at(std::uint64_t start_sample, size_t idle_samples) const
    {
        const auto due = dsp::time_of(start_sample, d_shape.sample_rate_hz());
        // With a stamp, the nodes take their time from the direct path.
        if (!d_settings.device_rate_hz || d_settings.stamp) {
            return { due };
        }
        const double rate_hz = d_settings.device_rate_hz();
        require(std::abs(rate_hz / d_shape.sample_rate_hz() - 1) < dsp::max_rate_error,
                "device_rate_hz", rate_hz, "delay_bins times subcarrier_spacing_hz");
        if (rate_hz == d_shape.sample_rate_hz()) {
            return { due };
        }
        const auto [whole, fraction] = dsp::position_of(due, rate_hz);
        const size_t zeros =
            std::min({ lead_samples, idle_samples / 2, static_cast<size_t>(whole) });
        return { dsp::time_of(whole - zeros, rate_hz), zeros, fraction };
    }

    void process() override
    {
        auto& given = padded_input(0, d_shape.burst_samples());
        const double mean_power =
            dsp::energy(given.as<gr_complex>(), given.items) / static_cast<double>(given.items);
        require(std::isfinite(mean_power), "a burst's power", mean_power, "finite");
        const std::int64_t number = wait_for_slot();
        const std::uint64_t start_sample = dsp::burst_start_sample(d_shape, number);
        const size_t interval = std::llround(std::min(d_shape.interval_samples(), 1e15));
        const auto [time, zeros, delay_samples] =
            departure_at(start_sample, interval - given.items);
        const size_t stamp_offset = given.items + d_settings.tail_samples + dsp::time_stamp::gap;
        const size_t busy = d_settings.stamp ? stamp_offset + dsp::time_stamp::length : given.items;
        // One sample stays idle where the radio's rate can bring the next burst one closer.
        const size_t items = std::min(zeros + busy + flush_samples, interval - (zeros > 0 ? 1 : 0));
        auto& timed = emit(0, start_sample, items);
        auto* values = timed.as<gr_complex>();
        dsp::set_zero(values, items);
        std::copy_n(given.as<gr_complex>(), given.items, values + zeros);
        if (d_settings.stamp && items >= stamp_offset + dsp::time_stamp::length) {
            const auto stamp = dsp::time_stamp::write(number);
            dsp::add_scaled(values + stamp_offset, stamp.data(),
                            static_cast<float>(std::sqrt(mean_power)), stamp.size());
        }
        d_delay(values, items, 1, delay_samples);
        back_off(values, items, mean_power);
        const auto tx_time =
            pmt::make_tuple(pmt::from_uint64(time.seconds), pmt::from_double(time.fraction_s));
        timed.tags.insert(timed.tags.end(),
                          { make_tag(0, "tx_sob", pmt::PMT_T), make_tag(0, "tx_time", tx_time),
                            make_tag(items - 1, "tx_eob", pmt::PMT_T) });
        ++d_sent;
        release(0);
        publish_status();
    }

    void publish_status()
    {
        message_port_pub(pmt::mp("status"),
                         messages::status(d_node, { { "sent", d_sent },
                                                    { "skipped", d_skipped },
                                                    { "late", d_late },
                                                    { "underflows", d_underflows },
                                                    { "sequence_errors", d_sequence_errors } }));
    }

    void finish() override { publish_status(); }

    waveform d_shape;
    settings d_settings;
    std::string d_node;
    std::function<double()> d_clock;
    dsp::fractional_delay d_delay;
    std::optional<std::int64_t> d_last_number;
    long d_sent = 0;
    long d_sent_when_late = -1;
    long d_skipped = 0;
    long d_late = 0;
    long d_underflows = 0;
    long d_sequence_errors = 0;
};

} // namespace

burst_timer::sptr burst_timer::make(const waveform& shape, const settings& chosen,
                                    const std::string& node, const std::function<double()>& clock)
{
    return gnuradio::make_block_sptr<burst_timer_impl>(shape, chosen, node, clock);
}

} // namespace gr::otfs_isac
