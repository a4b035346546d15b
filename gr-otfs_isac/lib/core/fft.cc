// Chooses between vector_fft and an FFTW plan, which is made without measuring so that results
// repeat.

#include "fft.h"

#include <fftw3.h>
#include <gnuradio/fft/fft.h>
#include <volk/volk.h>

#include <mutex>

namespace gr::otfs_isac::dsp {

namespace {

fftwf_complex* raw(const sample* values)
{
    return reinterpret_cast<fftwf_complex*>(const_cast<sample*>(values));
}

} // namespace

size_t fast_length(size_t minimum)
{
    // Lengths of 2^k or 5 2^k. With a factor of three, FFTW's estimated plans are quick only for
    // 4608 and from 6144 up.
    size_t best = minimum > 4096 && minimum <= 4608 ? 4608 : SIZE_MAX;
    for (size_t length : { size_t{ 8 }, size_t{ 10 }, size_t{ 6144 } }) {
        while (length < minimum) {
            length *= 2;
        }
        best = std::min(best, length);
    }
    return best;
}

fft::fft(size_t length, direction way, size_t columns)
    : d_own(vector_fft::make(length, way, columns))
{
    if (d_own) {
        return;
    }
    samples in(length * columns);
    samples out(in.size());
    const int rows = static_cast<int>(length);
    const int stride = static_cast<int>(columns);
    // FFTW's planner is shared with every other block in the process.
    const std::scoped_lock planning(gr::fft::planner::mutex());
    // A measured plan differs from run to run, and so would the last digits of every result.
    d_plan.reset(fftwf_plan_many_dft(1, &rows, stride, raw(in.data()), nullptr, stride, 1,
                                     raw(out.data()), nullptr, stride, 1,
                                     way == direction::forward ? FFTW_FORWARD : FFTW_BACKWARD,
                                     FFTW_ESTIMATE),
                 [](fftwf_plan plan) {
                     const std::scoped_lock destroying(gr::fft::planner::mutex());
                     fftwf_destroy_plan(plan);
                 });
}

bool fft::can_use(const sample* values) { return fftwf_alignment_of(*raw(values)) == 0; }

void fft::of_window(const samples& signal, long first, samples& scratch, sample* out) const
{
    if (first >= 0 && first + scratch.size() <= signal.size() && can_use(&signal[first])) {
        (*this)(&signal[first], out);
    } else {
        copy_window(scratch, signal, first, scratch.size());
        (*this)(scratch.data(), out);
    }
}

void fft::of_first_half(const sample* in, const samples& weights, samples& scratch,
                        sample* out) const
{
    if (d_own && d_own->takes_halves()) {
        d_own->of_first_half(in, weights.data(), out);
        return;
    }
    const size_t half = scratch.size() / 2;
    volk_32f_x2_multiply_32f(parts(scratch.data()), parts(in), parts(weights.data()), 2 * half);
    set_zero(&scratch[half], half);
    (*this)(scratch.data(), out);
}

void fft::operator()(const sample* in, sample* out) const
{
    if (d_own) {
        (*d_own)(in, out);
    } else {
        fftwf_execute_dft(d_plan.get(), raw(in), raw(out));
    }
}

} // namespace gr::otfs_isac::dsp
