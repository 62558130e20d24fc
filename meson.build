project(
  'quasifit', 'c',
  version: files('src/quasifit/VERSION'),
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=c11', 'warning_level=2'],
)

fs = import('fs')
py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc' and cc.get_id() != 'clang-cl'
  error('quasifit needs GCC or Clang for their vector extensions. On Windows, set CC=clang-cl.')
endif
# What clang-cl needs in front of an option of GCC's.
as_gcc = cc.get_id() == 'clang-cl' ? '/clang:' : ''
# For M_PI and its relatives, which C11 lacks.
add_project_arguments(
  host_machine.system() == 'windows' ? '-D_USE_MATH_DEFINES=' : '-D_DEFAULT_SOURCE', language: 'c',
)
libm = cc.find_library('m', required: false)

subdir('csrc')
subdir('src/quasifit')
