project(
  'quasifit', 'c', 'cython',
  version: '0.1.0',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=gnu11', 'warning_level=2'],
)

fs = import('fs')
py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc'
  error('quasifit needs GCC or Clang: its kernels use their vector extensions.')
endif
libm = cc.find_library('m', required: false)

subdir('csrc')
subdir('src/quasifit')
