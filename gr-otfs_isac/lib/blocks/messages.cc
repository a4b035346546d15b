#include "messages.h"

#include "dsp/require.h"

namespace gr::otfs_isac::messages {

namespace {

pmt::pmt_t dictionary(std::initializer_list<std::pair<const char*, pmt::pmt_t>> fields)
{
    auto result = pmt::make_dict();
    for (const auto& [key, value] : fields) {
        result = pmt::dict_add(result, pmt::mp(key), value);
    }
    return result;
}

pmt::pmt_t reals(const std::vector<double>& values)
{
    return pmt::init_f64vector(values.size(), values);
}

/// A field's numbers, from any of the forms that pmt.to_pmt() gives a list or an array.
std::vector<std::complex<double>> numbers(const pmt::pmt_t& message, const char* key)
{
    const auto field = pmt::dict_ref(message, pmt::mp(key), pmt::PMT_NIL);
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
    require(pmt::is_vector(field), key, field, "a vector of numbers in the paths message");
    std::vector<std::complex<double>> values;
    for (size_t index = 0; index < pmt::length(field); ++index) {
        const auto value = pmt::vector_ref(field, index);
        require(pmt::is_number(value), key, value, "a number");
        values.push_back(pmt::to_complex(value));
    }
    return values;
}

} // namespace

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
    return dictionary({ { "node", pmt::intern(node) },
                        { "time_s", pmt::from_double(time_s) },
                        { "noise_power", pmt::from_double(found.noise_power) },
                        { "delay_s", reals(delays_s) },
                        { "doppler_hz", reals(dopplers_hz) },
                        { "snr_db", reals(snrs_db) },
                        { "covariance", reals(covariances) },
                        { "gains", pmt::init_c32vector(gains.size(), gains) } });
}

pmt::pmt_t end_of_stream(const std::string& node)
{
    return dictionary({ { "node", pmt::intern(node) }, { "end_of_stream", pmt::PMT_T } });
}

pmt::pmt_t map(const std::string& node, double time_s, const dsp::delay_doppler_map& levels)
{
    return pmt::cons(
        dictionary({ { "node", pmt::intern(node) },
                     { "time_s", pmt::from_double(time_s) },
                     { "first_delay_s", pmt::from_double(levels.first_delay_s) },
                     { "delay_step_s", pmt::from_double(levels.delay_step_s) },
                     { "delays", pmt::from_long(static_cast<long>(levels.delays)) },
                     { "first_doppler_hz", pmt::from_double(levels.first_doppler_hz) },
                     { "doppler_step_hz", pmt::from_double(levels.doppler_step_hz) },
                     { "dopplers", pmt::from_long(static_cast<long>(levels.dopplers)) } }),
        pmt::init_f32vector(levels.level_db.size(), levels.level_db));
}

std::vector<path> paths(const pmt::pmt_t& message)
{
    require(pmt::is_dict(message), "paths message", message, "a dictionary");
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
