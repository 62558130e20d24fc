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

rounds = []
foreach size : [0, 2, 3, 4, 5, 6, 7]
  rounds += configure_file(
    input: 'lanes/sized_round.c.in', output: 'round_@0@.c'.format(size), configuration: {'size': size},
  )
endforeach

kernel_libraries = []
foreach name, flags : instruction_sets
  # Few processors lack the wider instruction sets, so beside those the baseline is kept small.
  has_sized_rounds = name != 'baseline' or instruction_sets.keys().length() == 1
  args = flags + exact_args + ['-DQF_ISA=' + name]
  kernel_libraries += static_library(
    name,
    ['curve.c', 'dense.c', 'interpreter.c', 'items.c', 'loss.c', 'orthogonal.c', 'scatter.c',
     'table.c',
     'lanes/iteration.c', 'lanes/plan.c', 'lanes/recurrences.c', 'lanes/sums.c',
     'lanes/tables.c', 'lanes/traffic.c',
     'ode/explicit.c', 'ode/integrate.c', 'ode/stiff.c', 'ode/switches.c',
     'prelude/calls.c', 'prelude/mixing.c', 'prelude/nearest.c', 'prelude/prelude.c'],
    has_sized_rounds ? rounds : rounds[0],
    c_pch: name == 'baseline' or host_machine.system() == 'windows' ? [] : 'precompiled/intrinsics.h',
    c_args: args + ['-DQF_HAS_SIZED_ROUNDS=@0@'.format(has_sized_rounds.to_int())],
    gnu_symbol_visibility: 'hidden',
  )
endforeach

kernels = static_library(
  'kernels', 'dispatch.c',
  c_args: dispatch_args,
  link_whole: kernel_libraries,
  gnu_symbol_visibility: 'hidden',
)
