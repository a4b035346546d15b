// Reads and writes NumPy arrays of doubles one number or small matrix at a time.

#pragma once

#include "bindings.h"

#include <Eigen/Core>

namespace gr::otfs_isac::bindings {

using numbers = array<double>;

/// The numbers of an array in their order, whatever its shape. Their count is checked.
class reader
{
public:
    reader(const py::handle& values, size_t count) : d_values(py::cast<numbers>(values))
    {
        if (static_cast<size_t>(d_values.size()) != count) {
            throw py::value_error("an array of the tracker has " + std::to_string(d_values.size()) +
                                  " numbers, not " + std::to_string(count));
        }
    }
    reader(const py::handle& table, const char* field, size_t count)
        : reader(table.attr(field), count)
    {
    }

    double next() { return *d_next++; }

    template <typename Matrix>
    void fill(Matrix&& matrix)
    {
        for (Eigen::Index row = 0; row < matrix.rows(); ++row) {
            for (Eigen::Index column = 0; column < matrix.cols(); ++column) {
                matrix(row, column) = next();
            }
        }
    }

    std::vector<double> all() const { return { d_next, d_next + d_values.size() }; }

private:
    numbers d_values;
    const double* d_next = d_values.data();
};

/// Fills a new array in its order.
class writer
{
public:
    writer(std::initializer_list<size_t> shape) : values(std::vector<size_t>(shape)) {}

    void put(double value) { *d_next++ = value; }

    template <typename Matrix>
    void put_all(const Matrix& matrix)
    {
        for (Eigen::Index row = 0; row < matrix.rows(); ++row) {
            for (Eigen::Index column = 0; column < matrix.cols(); ++column) {
                put(matrix(row, column));
            }
        }
    }

    numbers values;

private:
    double* d_next = values.mutable_data();
};

template <typename Vector>
Vector vector_of(const py::handle& values)
{
    Vector vector;
    reader(values, vector.size()).fill(vector);
    return vector;
}

inline std::vector<bool> mask_of(const py::handle& values, size_t count)
{
    const std::vector<double> all = reader(values, count).all();
    return { all.begin(), all.end() };
}

inline numbers array_of(const std::vector<double>& values)
{
    return numbers(static_cast<py::ssize_t>(values.size()), values.data());
}

} // namespace gr::otfs_isac::bindings
