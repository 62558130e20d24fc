/* Reading this takes a third of the time of each source that includes simd.h. */
#include <immintrin.h>
