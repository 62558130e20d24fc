from libc.stdint cimport int8_t, int32_t, int64_t


cdef extern from "kernels.h" nogil:
    ctypedef struct qf_operation:
        const char* name
        int arity
        const char* slopes

    enum:
        QF_OP_absolute, QF_OP_where, QF_OPERATION_COUNT
    const qf_operation qf_operations[]

    ctypedef struct qf_special_functions:
        void (*gammaln)(double*, ptrdiff_t) noexcept nogil
        void (*psi)(double*, ptrdiff_t) noexcept nogil
        double (*voigt_profile)(double, double, double) noexcept nogil
        void (*forget_error)() noexcept nogil
    qf_special_functions qf_special

    ctypedef struct qf_instruction:
        int op, out, a, b, c

    enum:
        QF_ROUTINE
        QF_GATHER, QF_JOIN, QF_SUM, QF_MATRIX, QF_ARGMAX, QF_SCAN, QF_CONVOLVE, QF_HARTLEY
        QF_LOCATE, QF_TAKE, QF_SPARSE, QF_CALL, QF_NEAREST, QF_ODE

    enum:
        QF_MEASURED_Y, QF_VALUE, QF_DISTANCE, QF_POINT_ROWS
        QF_MEASURED_X, QF_RATIO, QF_TRIAL, QF_SLOPE, QF_PREDICTOR_ROWS, QF_MOST_PREDICTORS

    ctypedef struct qf_tape

    ctypedef void (*qf_function "qf_function")() noexcept nogil

    ctypedef struct qf_routine:
        int kind, operand_count
        int* operands
        ptrdiff_t* lengths
        ptrdiff_t length, rows, count
        const ptrdiff_t* integers
        const double* numbers
        qf_function function
        void* data
        const qf_tape* inner
        ptrdiff_t room
        int inner_parameters

    ptrdiff_t qf_ode_room(ptrdiff_t d, ptrdiff_t N, ptrdiff_t margins, ptrdiff_t entries)

    ctypedef struct qf_array:
        ptrdiff_t length
        const double* values

    ctypedef struct qf_tape:
        int n, constant_count, uniform_count, input_count, array_count, register_count
        int prelude_value_end, prelude_end, value_end, code_end
        qf_instruction* code
        double* constants
        int* outputs
        int routine_count, export_count, whole_input_count
        qf_routine* routines
        qf_array* arrays
        int* exports
        ptrdiff_t* lengths
        ptrdiff_t longest
        double prelude_work

    enum:
        QF_LINEAR, QF_SOFT_L1, QF_HUBER, QF_CAUCHY, QF_ARCTAN, QF_POISSON

    enum:
        QF_INFLUENCE

    ctypedef struct qf_loss:
        int kind
        double scale
        int information

    ctypedef struct qf_curve:
        Py_ssize_t m
        const double** inputs
        const double* y
        const double* w
        const ptrdiff_t* places
        qf_loss loss
        int flushes

    enum:
        QF_BLOCK

    ctypedef struct qf_input:
        Py_ssize_t offset
        const Py_ssize_t* places

    ctypedef struct qf_output:
        double* data
        Py_ssize_t stride

    ctypedef struct qf_items:
        Py_ssize_t count
        int parameter_count, value_count, output_count
        const Py_ssize_t* parameters
        qf_input* inputs
        qf_output* outputs

    ctypedef struct qf_rows:
        const double* data
        Py_ssize_t stride

    enum:
        QF_FROM_START, QF_UNDER_WAY, QF_STALLED, QF_ADRIFT

    ctypedef struct qf_handover:
        Py_ssize_t fit
        int stage, is_second_attempt, nfev
        const double* x
        const double* start
        const double* largest
        const double* longest
        const double* anchor
        const double* lead
        double least_signal, f_start, f_anchor, steps, flight, variance

    ctypedef struct qf_machine:
        pass

    ctypedef struct qf_background:
        double flat, signal, hope

    ctypedef struct qf_batch:
        Py_ssize_t count, m
        qf_rows* inputs
        qf_rows y, w, start, lower, upper
        qf_loss loss
        double ftol, xtol, patience
        int64_t max_nfev
        int absolute_sigma, touches_bounds, seeks_roots, hurries
        double* params
        double* errors
        double* covariance
        double* cost
        int32_t* nfev
        int32_t* dof
        int8_t* status
        void* driver
        int (*take_over)(void*, qf_handover*) except -1 nogil
        int (*breathe)(void*, double) except -1 nogil
        qf_background (*background)(void*, Py_ssize_t, double, double) noexcept nogil
        qf_machine* noise
        qf_rows priors

    ctypedef struct qf_scatter:
        const double* B
        Py_ssize_t ld, height, width, depth
        const Py_ssize_t* targets
        double* A
        Py_ssize_t stride
        double sign

    ctypedef struct qf_kernels:
        const char* name
        size_t (*machine_size)(const qf_tape*) noexcept nogil
        qf_machine* (*machine_start)(const qf_tape*, void*) noexcept nogil
        double (*curve_sums)(qf_machine*, const qf_curve*, const double*, double*,
                             double*) noexcept nogil
        void (*curve_rows)(qf_machine*, const qf_curve*, const double*, Py_ssize_t, Py_ssize_t,
                           double*, double*, Py_ssize_t) noexcept nogil
        void (*run_items)(qf_machine*, const qf_items*, const double*, int) noexcept nogil
        size_t (*lanes_size)(const qf_tape*, Py_ssize_t) noexcept nogil
        int (*fit_lanes)(qf_machine*, const qf_batch*, void*) except -1 nogil
        void (*apply_loss)(const qf_loss*, Py_ssize_t, const double*, const double*, double*,
                           double*) noexcept nogil
        int (*approach)(double*, Py_ssize_t, Py_ssize_t, int, int) noexcept nogil
        double (*dot)(Py_ssize_t, const double*, const double*) noexcept nogil
        void (*add_multiple)(Py_ssize_t, double, const double*, double*) noexcept nogil
        void (*gram)(Py_ssize_t, int, const double*, double*) noexcept nogil
        void (*scatter_products)(const qf_scatter*) noexcept nogil
        int (*cholesky)(int, double*) noexcept nogil
        void (*cholesky_solve)(int, const double*, double*) noexcept nogil
        void (*triangularize)(int, int, double*, Py_ssize_t) noexcept nogil
        int (*svd)(int, int, double*, double*, double*, double*, double*) noexcept nogil

    const qf_kernels* qf_available_kernels(int rank)


# The kernels in use.
cdef const qf_kernels* simd
