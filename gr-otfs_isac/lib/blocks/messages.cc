// Writes and reads the blocks' messages. A message that is read is checked field by field.

#include "messages.h"

#include "core/require.h"

namespace gr::otfs_isac::messages {

namespace {

pmt::pmt_t field_of(const pmt::pmt_t& message, const char* key)
{
    require(pmt::is_dict(message), "message", message, "a dictionary");
    return pmt::dict_ref(message, pmt::mp(key), pmt::PMT_NIL);
}

pmt::pmt_t whole(size_t count) { return pmt::from_long(static_cast<long>(count)); }

pmt::pmt_t reals(const std::vector<double>& values)
{
    return pmt::init_f64vector(values.size(), values);
}

/// A field's numbers, from any of the forms that pmt.to_pmt() gives a list or an array.
std::vector<std::complex<double>> numbers(const pmt::pmt_t& message, const char* key)
{
    const auto field = field_of(message, key);
    const auto widened = [](const auto& values) {
        return std::vector<std::complex<double>>(values.begin(), values.end());
    };
    if (pmt::is_f64vector(field)) {
        return widened(pmt::f64vector_elements(field));
    }
    if (pmt::is_f32vector(field)) {
        return widened(pmt::f32vector_elements(field));
    }
    if (pmt::is_c32vector(field)) {
        return widened(pmt::c32vector_elements(field));
    }
    if (pmt::is_c64vector(field)) {
        return pmt::c64vector_elements(field);
    }
    require(pmt::is_vector(field), key, field, "a vector of numbers");
    std::vector<std::complex<double>> values;
    for (size_t index = 0; index < pmt::length(field); ++index) {
        const auto value = pmt::vector_ref(field, index);
        require(pmt::is_number(value), key, value, "a number");
        values.push_back(pmt::to_complex(value));
    }
    return values;
}

pmt::pmt_t with_health(pmt::pmt_t message, const dsp::signal_health& health)
{
    const std::pair<const char*, std::optional<double>> measures[] = {
        { "received_power", health.received_power },
        { "clipped_share", health.clipped_share },
        { "interference_power", health.interference_power },
        { "direct_delay_s", health.direct_delay_s },
        { "direct_snr_db", health.direct_snr_db },
        { "distortion_db", health.distortion_db },
        { "array_misfit", health.array_misfit },
        { "calibration_misfit", health.calibration_misfit },
        { "channel_spread_db", health.channel_spread_db },
        { "mirror_snr_db", health.survey.mirror_snr_db },
        { "reference_match", health.survey.reference_match },
        { "strongest_delay_s", health.survey.strongest_delay_s },
        { "carrier_offset_hz", health.survey.carrier_offset_hz },
    };
    for (const auto& [key, value] : measures) {
        if (value && std::isfinite(*value)) {
            message = with(message, { { key, pmt::from_double(*value) } });
        }
    }
    return message;
}

pmt::pmt_t with_bearings(const pmt::pmt_t& message, const std::vector<path_estimate>& paths)
{
    std::vector<double> axes;
    std::vector<double> cosines;
    std::vector<double> variances;
    for (const auto& one : paths) {
        const auto from = one.from.value_or(bearing{});
        axes.insert(axes.end(), from.axis.begin(), from.axis.end());
        cosines.push_back(from.cosine);
        variances.push_back(from.variance);
    }
    return with(message, { { "bearing_axis", reals(axes) },
                           { "bearing_cosine", reals(cosines) },
                           { "bearing_variance", reals(variances) } });
}

} // namespace

pmt::pmt_t with(pmt::pmt_t message, fields added)
{
    for (const auto& [key, value] : added) {
        message = pmt::dcons(pmt::cons(pmt::mp(key), value), message);
    }
    return message;
}

pmt::pmt_t about(const std::string& node, double time_s)
{
    return with(pmt::make_dict(),
                { { "node", pmt::intern(node) }, { "time_s", pmt::from_double(time_s) } });
}

std::optional<double> number(const pmt::pmt_t& message, const char* key)
{
    const auto field = field_of(message, key);
    if (pmt::is_null(field)) {
        return {};
    }
    require(pmt::is_real(field) || pmt::is_integer(field), key, field, "a number");
    return pmt::to_double(field);
}

bool flag(const pmt::pmt_t& message, const char* key)
{
    return pmt::is_dict(message) && pmt::eq(field_of(message, key), pmt::PMT_T);
}

pmt::pmt_t report(const std::string& node, double time_s, const dsp::burst_estimate& found)
{
    std::vector<double> delays_s;
    std::vector<double> dopplers_hz;
    std::vector<double> snrs_db;
    std::vector<double> covariances;
    std::vector<std::complex<float>> gains;
    for (const auto& one : found.paths) {
        delays_s.push_back(one.delay_s);
        dopplers_hz.push_back(one.doppler_hz);
        snrs_db.push_back(one.snr_db);
        covariances.insert(covariances.end(), one.covariance.begin(), one.covariance.end());
        gains.insert(gains.end(), one.gains.begin(), one.gains.end());
    }
    auto message = about(node, time_s);
    if (found.time_offset_s) {
        message = with(message,
                       { { "time_offset_s", pmt::from_double(*found.time_offset_s) },
                         { "frequency_offset_hz", pmt::from_double(found.frequency_offset_hz) } });
    }
    if (found.blind_doppler_hz > 0) {
        message =
            with(message, { { "blind_doppler_hz", pmt::from_double(found.blind_doppler_hz) } });
    }
    message = with(message, { { "noise_power", pmt::from_double(found.noise_power) },
                              { "delay_s", reals(delays_s) },
                              { "doppler_hz", reals(dopplers_hz) },
                              { "snr_db", reals(snrs_db) },
                              { "covariance", reals(covariances) },
                              { "gains", pmt::init_c32vector(gains.size(), gains) } });
    return with_health(found.has_bearings ? with_bearings(message, found.paths) : message,
                       found.health);
}

pmt::pmt_t status(const std::string& node,
                  std::initializer_list<std::pair<const char*, long>> counts)
{
    auto message = with(pmt::make_dict(), { { "node", pmt::intern(node) } });
    for (const auto& [key, count] : counts) {
        message = with(message, { { key, pmt::from_long(count) } });
    }
    return message;
}

pmt::pmt_t end_of_stream(const std::string& node)
{
    return with(pmt::make_dict(),
                { { "node", pmt::intern(node) }, { "end_of_stream", pmt::PMT_T } });
}

pmt::pmt_t map(const std::string& node, double time_s, const dsp::delay_doppler_map& levels)
{
    return pmt::cons(with(about(node, time_s),
                          { { "first_delay_s", pmt::from_double(levels.first_delay_s) },
                            { "delay_step_s", pmt::from_double(levels.delay_step_s) },
                            { "delays", whole(levels.delays) },
                            { "first_doppler_hz", pmt::from_double(levels.first_doppler_hz) },
                            { "doppler_step_hz", pmt::from_double(levels.doppler_step_hz) },
                            { "dopplers", whole(levels.dopplers) } }),
                     pmt::init_f32vector(levels.level_db.size(), levels.level_db));
}

pmt::pmt_t with_bits(const pmt::pmt_t& message, const std::uint8_t* bits, size_t count)
{
    return with(message, { { "bits", pmt::init_u8vector(count, bits) } });
}

pmt::pmt_t with_quality(const pmt::pmt_t& message, const dsp::decided_burst& data)
{
    constexpr size_t shown_symbols = 512; // eight for each point of a 64-QAM plot
    return with(message,
                { { "symbols", pmt::init_c32vector(std::min(data.symbols.size(), shown_symbols),
                                                   data.symbols.data()) },
                  { "snr_db", pmt::from_double(data.snr_db) },
                  { "evm", pmt::from_double(data.evm) },
                  { "steps", whole(data.steps) } });
}

pmt::pmt_t with_counts(const pmt::pmt_t& message, const link::delivery& delivered, size_t frames)
{
    return with(message, { { "frames", whole(frames) },
                           { "failed_frames", whole(delivered.failed_frames) },
                           { "packets", whole(delivered.packets.size()) },
                           { "lost_packets", whole(delivered.lost_packets) } });
}

pmt::pmt_t packet(const pmt::pmt_t& message, const link::packet& delivered)
{
    return pmt::cons(with(message, { { "sequence", whole(delivered.sequence) } }),
                     pmt::init_u8vector(delivered.bytes.size(), delivered.bytes));
}

std::vector<path_estimate> predictions(const pmt::pmt_t& message, const std::string& node)
{
    const auto nodes = field_of(message, "nodes");
    require(pmt::is_vector(nodes) && pmt::length(nodes) > 0, "nodes", nodes, "a vector of names");
    const auto delays_s = numbers(message, "delay_s");
    const auto dopplers_hz = numbers(message, "doppler_hz");
    const auto covariances = numbers(message, "covariance");
    require(dopplers_hz.size() == delays_s.size() && covariances.size() == 4 * delays_s.size(),
            "length of delay_s", delays_s.size(),
            "that of doppler_hz, and a quarter that of covariance");
    const size_t tracks = delays_s.size() / pmt::length(nodes);
    std::vector<path_estimate> result;
    for (size_t at = 0; at < tracks * pmt::length(nodes); ++at) {
        if (pmt::eq(pmt::vector_ref(nodes, at / tracks), pmt::intern(node))) {
            auto& one = result.emplace_back();
            one.delay_s = delays_s[at].real();
            one.doppler_hz = dopplers_hz[at].real();
            for (size_t entry = 0; entry < 4; ++entry) {
                one.covariance[entry] = covariances[4 * at + entry].real();
            }
        }
    }
    return result;
}

std::vector<path> paths(const pmt::pmt_t& message)
{
    const auto delays_s = numbers(message, "delay_s");
    const auto dopplers_hz = numbers(message, "doppler_hz");
    const auto gains = numbers(message, "gains");
    const size_t count = delays_s.size();
    require(dopplers_hz.size() == count, "length of doppler_hz", dopplers_hz.size(),
            "that of delay_s");
    require(count == 0 || gains.size() % count == 0, "length of gains", gains.size(),
            "a multiple of that of delay_s");
    std::vector<path> result;
    for (size_t index = 0; index < count; ++index) {
        const size_t each = gains.size() / count;
        const auto* first = gains.data() + index * each;
        result.push_back(
            { delays_s[index].real(), dopplers_hz[index].real(), { first, first + each } });
    }
    return result;
}

} // namespace gr::otfs_isac::messages
