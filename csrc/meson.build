csrc = include_directories('.')

instruction_sets = {'baseline': []}
dispatch_args = []
# GCC cannot align the stack on Windows for spills of wide vectors.
is_mingw = host_machine.system() == 'windows' and cc.get_id() == 'gcc'
if host_machine.cpu_family() == 'x86_64' and not is_mingw
  instruction_sets += {'avx2': ['-mavx2', '-mfma'], 'avx512': ['-mavx512f', '-mavx512dq', '-mfma']}
  dispatch_args += '-DQF_X86'
endif

# The extended-precision steps of elementary.h need every rounding to happen where it is written.
exact_args = [as_gcc + '-ffp-contract=off', as_gcc + '-fno-math-errno']

kernel_libraries = []
foreach name, flags : instruction_sets
  kernel_libraries += static_library(
    name,
    ['curve.c', 'dense.c', 'interpreter.c', 'items.c', 'loss.c', 'orthogonal.c', 'scatter.c',
     'table.c',
     'lanes/iteration.c', 'lanes/plan.c', 'lanes/recurrences.c', 'lanes/sums.c',
     'lanes/tables.c', 'lanes/traffic.c',
     'ode/explicit.c', 'ode/integrate.c', 'ode/stiff.c', 'ode/switches.c',
     'prelude/calls.c', 'prelude/mixing.c', 'prelude/nearest.c', 'prelude/prelude.c'],
    c_args: flags + exact_args + ['-DQF_ISA=' + name],
    gnu_symbol_visibility: 'hidden',
  )
endforeach

kernels = static_library(
  'kernels', 'dispatch.c',
  c_args: dispatch_args,
  link_whole: kernel_libraries,
  gnu_symbol_visibility: 'hidden',
)
