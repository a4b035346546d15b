// Dictionaries to PMTs and back. GNU Radio's own conversions take longer than a tracker's update.

#include "bindings.h"

namespace gr::otfs_isac::bindings {

namespace {

template <typename Value>
py::object copied(const pmt::pmt_t& vector)
{
    size_t bytes = 0;
    const auto* values = static_cast<const Value*>(pmt::uniform_vector_elements(vector, bytes));
    return py::array_t<Value>(static_cast<py::ssize_t>(bytes / sizeof(Value)), values);
}

/// As pmt.to_python(), which is far slower and is left only the forms that no block here sends.
py::object fields_of(const pmt::pmt_t& value)
{
    if (pmt::is_symbol(value)) {
        return py::str(pmt::symbol_to_string(value));
    }
    if (pmt::is_bool(value)) {
        return py::bool_(pmt::to_bool(value));
    }
    if (pmt::is_integer(value)) {
        return py::int_(pmt::to_long(value));
    }
    if (pmt::is_real(value)) {
        return py::float_(pmt::to_double(value));
    }
    if (pmt::is_f64vector(value)) {
        return copied<double>(value);
    }
    if (pmt::is_f32vector(value)) {
        return copied<float>(value);
    }
    if (pmt::is_c32vector(value)) {
        return copied<std::complex<float>>(value);
    }
    if (pmt::is_u8vector(value)) {
        return copied<std::uint8_t>(value);
    }
    if (pmt::is_s32vector(value)) {
        return copied<std::int32_t>(value);
    }
    py::dict fields;
    auto rest = value;
    for (; pmt::is_pair(rest) && pmt::is_pair(pmt::car(rest)) && pmt::is_symbol(pmt::caar(rest));
         rest = pmt::cdr(rest)) {
        fields[py::str(pmt::symbol_to_string(pmt::caar(rest)))] = fields_of(pmt::cdar(rest));
    }
    return pmt::is_null(rest) && !fields.empty()
               ? py::object(fields)
               : py::module::import("pmt").attr("to_python")(value);
}

pmt::pmt_t message_of(const py::handle& value)
{
    if (py::isinstance<py::dict>(value)) {
        auto fields = pmt::make_dict();
        for (const auto& [key, item] : value.cast<py::dict>()) {
            fields =
                pmt::dcons(pmt::cons(pmt::mp(key.cast<std::string>()), message_of(item)), fields);
        }
        return fields;
    }
    if (py::isinstance<py::array_t<double>>(value)) {
        const auto values = value.cast<array<double>>();
        return pmt::init_f64vector(values.size(), values.data());
    }
    if (py::isinstance<py::array_t<std::int32_t>>(value)) {
        const auto values = value.cast<array<std::int32_t>>();
        return pmt::init_s32vector(values.size(), values.data());
    }
    if (PyLong_CheckExact(value.ptr())) { // which a bool is not
        return pmt::from_long(value.cast<long>());
    }
    if (py::isinstance<py::float_>(value)) {
        return pmt::from_double(value.cast<double>());
    }
    if (py::isinstance<py::str>(value)) {
        return pmt::mp(value.cast<std::string>());
    }
    if (py::isinstance<py::list>(value)) {
        auto items = pmt::make_vector(py::len(value), pmt::PMT_NIL);
        for (size_t index = 0; index < py::len(value); ++index) {
            pmt::vector_set(items, index, message_of(value[py::int_(index)]));
        }
        return items;
    }
    return py::module::import("pmt").attr("to_pmt")(value).cast<pmt::pmt_t>();
}

} // namespace

void bind_fields(py::module& module)
{
    module.def("fields_of", &fields_of);
    module.def("message_of", &message_of);
}

} // namespace gr::otfs_isac::bindings
