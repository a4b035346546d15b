#include "burst_block.h"
#include "core/require.h"
#include "messages.h"
#include "sync/burst_finder.h"
#include "sync/time_stamp.h"

#include <gnuradio/otfs_isac/burst_timer.h>

#include <boost/thread/thread.hpp>

namespace gr::otfs_isac {

namespace {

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
        constexpr double highest = 0.95;
        float peak_power = 0;
        for (size_t n = 0; n < count; ++n) {
            peak_power = std::max(peak_power, std::norm(values[n]));
        }
        if (peak_power > 0) {
            const double power_gain =
                std::min(std::pow(10, -d_settings.backoff_db / 10) / mean_power,
                         highest * highest / peak_power);
            dsp::combine(values, static_cast<float>(std::sqrt(power_gain)), values, 0, values,
                         count);
        }
    }

    pmt::pmt_t time_of(std::uint64_t start_sample) const
    {
        const double rate_hz = d_shape.sample_rate_hz();
        const double whole_hz = std::round(rate_hz);
        const std::uint64_t seconds = start_sample / std::llround(whole_hz);
        const double rest_s = (static_cast<double>(start_sample % std::llround(whole_hz)) -
                               static_cast<double>(seconds) * (rate_hz - whole_hz)) /
                              rate_hz;
        return pmt::make_tuple(pmt::from_uint64(seconds + std::llround(std::floor(rest_s))),
                               pmt::from_double(rest_s - std::floor(rest_s)));
    }

    void process() override
    {
        auto& given = padded_input(0, d_shape.burst_samples());
        const double mean_power =
            dsp::energy(given.as<gr_complex>(), given.items) / static_cast<double>(given.items);
        require(std::isfinite(mean_power), "a burst's power", mean_power, "finite");
        const std::int64_t number = wait_for_slot();
        // Zeros at the end let the radio's filters run out.
        constexpr size_t flush_samples = 64;
        const size_t stamp_offset = given.items + d_settings.tail_samples + dsp::time_stamp::gap;
        const size_t items = std::min<size_t>(
            (d_settings.stamp ? stamp_offset + dsp::time_stamp::length : given.items) +
                flush_samples,
            std::llround(std::min(d_shape.interval_samples(), 1e15)));
        auto& timed = emit(0, dsp::burst_start_sample(d_shape, number), items);
        auto* values = timed.as<gr_complex>();
        std::fill(std::copy_n(given.as<gr_complex>(), given.items, values), values + items, 0);
        if (d_settings.stamp && items >= stamp_offset + dsp::time_stamp::length) {
            const auto stamp = dsp::time_stamp::write(number);
            dsp::add_scaled(values + stamp_offset, stamp.data(),
                            static_cast<float>(std::sqrt(mean_power)), stamp.size());
        }
        back_off(values, items, mean_power);
        timed.tags.insert(timed.tags.end(), { make_tag(0, "tx_sob", pmt::PMT_T),
                                              make_tag(0, "tx_time", time_of(timed.start_sample)),
                                              make_tag(items - 1, "tx_eob", pmt::PMT_T) });
        ++d_sent;
        release(0);
        tell();
    }

    void tell()
    {
        message_port_pub(pmt::mp("status"),
                         messages::status(d_node, { { "sent", d_sent },
                                                    { "skipped", d_skipped },
                                                    { "late", d_late },
                                                    { "underflows", d_underflows },
                                                    { "sequence_errors", d_sequence_errors } }));
    }

    void finish() override { tell(); }

    waveform d_shape;
    settings d_settings;
    std::string d_node;
    std::function<double()> d_clock;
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
